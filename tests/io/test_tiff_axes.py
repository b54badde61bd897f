"""Which pages of which TIFF files are the volume's slices."""

import contextlib

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from io_checks import check_reads, noise
from PIL import Image

import dask_surfcorr as sc
from dask_surfcorr._io import open_volume
from dask_surfcorr.errors import InputError

DATA = noise((10, 8, 9))
SET = noise((2, 5, 3, 8, 9))  # time, depth, channel
IMAGEJ = {"imagej": True, "metadata": {"axes": "ZYX"}}


def ome(uuid, body):
    space = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{space}" UUID="urn:uuid:{uuid}">{body}</OME>'


def write_set(folder, metadata_in):
    """A file for each time and channel."""
    names = {(t, c): f"t{t}c{c}.ome.tif" for t in range(2) for c in range(3)}
    runs = "".join(
        f'<TiffData FirstT="{t}" FirstC="{c}" IFD="0" PlaneCount="5">'
        f'<UUID FileName="{name}">urn:uuid:{t}-{c}</UUID></TiffData>'
        for (t, c), name in names.items()
    )
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="9" '
        'SizeY="8" SizeZ="5" SizeC="3" SizeT="2" PhysicalSizeX="1" PhysicalSizeY="2" '
        f'PhysicalSizeZ="3">{runs}</Pixels></Image>'
    )
    (folder / "all.companion.ome").write_text(ome("all", image))
    for (t, c), name in names.items():
        body = (
            image
            if metadata_in in ("each", name)
            else f'<BinaryOnly MetadataFile="{metadata_in}"/>'
        )
        text = ome(f"{t}-{c}", body)
        tifffile.imwrite(folder / name, SET[t, :, c], description=text, metadata=None)


@pytest.mark.parametrize("metadata_in", ["each", "t0c0.ome.tif", "all.companion.ome"])
def test_an_ome_tiff_in_several_files(tmp_path, metadata_in):
    write_set(tmp_path, metadata_in)
    path = (tmp_path / "t0c1.ome.tif").rename(tmp_path / "renamed.tif")
    with pytest.raises(InputError, match="time="):
        open_volume(path)
    check_reads(path, SET[0, :, 1], time=0, channel=1)
    volume = check_reads(path, SET[1, :, 2], time=1, channel=2)
    assert (volume.voxel_size, volume.unit) == ((3, 2, 1), "um")
    assert "t1c2.ome.tif" in volume.locations()[0].stamps()
    (tmp_path / "t1c1.ome.tif").replace(tmp_path / "t1c2.ome.tif")
    for channel in (1, 2):  # one is absent, and the other is not what its name says
        with pytest.raises(InputError, match=f"t1c{channel}.ome.tif is absent or belongs"):
            open_volume(path, time=1, channel=channel)[:]


def test_a_folder_of_ome_channels_is_noted(tmp_path):
    pixels = '<Image><Pixels DimensionOrder="XYCZT" SizeZ="1" SizeC="3" SizeT="1"/></Image>'
    for c in range(3):
        tifffile.imwrite(tmp_path / f"s{c}.tif", DATA[c], description=ome(c, pixels), metadata=None)
    assert any("several channels" in note for note in open_volume(tmp_path).notes)


@pytest.mark.parametrize(("axes", "is_ome"), [("CEYX", True), ("ZAYX", True), ("TEYX", False)])
def test_a_modulo_axis_is_not_depth(tmp_path, axes, is_ome):
    tifffile.imwrite(tmp_path / "a.tif", DATA[None], metadata={"axes": axes}, ome=is_ome)
    with pytest.raises(InputError, match="channel="):
        open_volume(tmp_path / "a.tif")
    check_reads(tmp_path / "a.tif", DATA[7], channel=7)


@pytest.mark.parametrize("first", [IMAGEJ, {}], ids=["imagej", "tifffile"])
@pytest.mark.parametrize("whole", [True, False])
def test_appended_pages_are_read_or_chosen(tmp_path, first, whole):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, DATA[:5], **first)
    for pages in [DATA[5:]] if whole else DATA[5:]:
        tifffile.imwrite(path, pages, append="force")
    assert "dataset=0" in check_reads(path, DATA).notes[0]
    check_reads(path, DATA[:5], dataset=0)
    check_reads(path, DATA[5:], dataset=1)


def test_pages_appended_to_what_is_no_plain_stack(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, SET[0], imagej=True, metadata={"axes": "ZCYX"})
    tifffile.imwrite(path, DATA, append="force")
    with pytest.raises(InputError, match=r"(?s)dataset=.*15 pages.*10 pages"):
        open_volume(path)
    check_reads(path, SET[0, :, 1], dataset="0", channel=1)
    tifffile.imwrite(path, DATA[:5], truncate=True, **IMAGEJ)
    tifffile.imwrite(path, DATA[5:], append="force")
    with pytest.raises(InputError, match="appended"):
        open_volume(path)


def test_slices_that_disagree_on_black(tmp_path):
    (tmp_path / "slices").mkdir()
    for i, image in enumerate(DATA):
        sense = "miniswhite" if i == 6 else "minisblack"
        tifffile.imwrite(tmp_path / "a.tif", image, photometric=sense, append=True)
        tifffile.imwrite(tmp_path / f"slices/s{i}.tif", image, photometric=sense)
    with pytest.raises(InputError, match=r"page 6 .*black or white"):
        open_volume(tmp_path / "a.tif")[:]
    with pytest.raises(InputError, match=r"s6\.tif"):
        open_volume(tmp_path / "slices")


def test_the_options_name_a_fourth_axis():
    with pytest.raises(InputError, match="time="):
        open_volume(SET[:, :, 0])
    check_reads(SET[:, :, 0], SET[1, :, 0], time=1)
    check_reads(SET[:, :, 0], SET[1, :, 0], channel=1)
    check_reads(np.moveaxis(SET, 2, -1), SET[1, :, 2], time=1, channel=2)


@pytest.mark.parametrize("quality", [50, 98])
def test_jpeg_labels_and_masks_are_measured_as_labels(tmp_path, quality):
    disks = sc.models.overlapping_spheres((160, 160), radius=9, eta=0.8).digitize() > 0
    labels, options = disks.astype("u1") * 255, {"r_max": 3, "mask": None}
    Image.fromarray(labels).save(path := tmp_path / "a.jpg", quality=quality)
    tifffile.imwrite(tmp_path / "a.tif", labels, compression="jpeg", compressionargs={"level": 98})
    wanted = sc.correlate(labels, void=0, **options).specific_surface
    for source, void in ((path, 0), (tmp_path / "a.tif", 0), (path, "below")):
        assert sc.correlate(source, void=void, **options).specific_surface == wanted
    assert sc.correlate(disks, r_max=3, mask=path).porosity == 1
    grey = sc.models.scan(disks, blur=0.8, noise=0.02, levels=(50, 200))
    Image.fromarray(grey.astype("u1")).save(path, quality=quality)
    with pytest.raises(InputError, match="grey values"):
        sc.correlate(path, void=50, **options)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.data())
def test_edited_ome_metadata_gives_true_pages_or_an_input_error(tmp_path_factory, data):
    folder = tmp_path_factory.getbasetemp() / "edited-ome"
    if not folder.exists():
        folder.mkdir()
        write_set(folder, "all.companion.ome")
        (folder / "all.companion.ome").rename(folder / "original")
    pieces = (folder / "original").read_text().split('"')
    values = st.sampled_from(["", "-1", "0", "1", "4", "9" * 20, "1,5", "<", "XYTZC", "..", "nan"])
    pieces[data.draw(st.sampled_from(range(1, len(pieces), 2)))] = data.draw(values)
    (folder / "all.companion.ome").write_text('"'.join(pieces))
    with contextlib.suppress(InputError):
        voxels = open_volume(folder / "t0c0.ome.tif", time=0, channel=0)[:].reshape(-1, 8, 9)
        pages = {page.tobytes() for page in SET.reshape(-1, 8, 9)}
        assert len({page.tobytes() for page in voxels} & pages) == len(voxels)


def test_a_folder_whose_ome_files_are_one_stack_is_not_joined_again(tmp_path):
    runs = "".join(
        f'<TiffData FirstZ="{5 * n}" IFD="0" PlaneCount="5">'
        f'<UUID FileName="part{n}.tif">urn:uuid:{n}</UUID></TiffData>'
        for n in range(2)
    )
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="9" '
        f'SizeY="8" SizeZ="10" SizeC="1" SizeT="1">{runs}</Pixels></Image>'
    )
    for n, part in enumerate((DATA[:5], DATA[5:])):
        tifffile.imwrite(tmp_path / f"part{n}.tif", part, description=ome(n, image), metadata=None)
    check_reads(tmp_path, DATA)
