"""The text that we parse ourselves: NRRD and MetaImage headers, and URLs."""

import contextlib
import gzip
import re
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from io_checks import check_reads, noise

from dask_surfcorr._io import open_volume
from dask_surfcorr._io.formats.itk import open_metaimage, open_nrrd
from dask_surfcorr._io.storage.location import LocalLocation
from dask_surfcorr._io.storage.remote_options import split_url
from dask_surfcorr._io.stored import Choices
from dask_surfcorr.errors import InputError

DATA = noise((4, 5, 6))
RAW = DATA.tobytes()
NRRD = "NRRD0005\ntype: ushort\nendian: little\ndimension: 3\nsizes: 6 5 4\n"
META = "NDims = 3\nDimSize = 6 5 4\nElementType = MET_USHORT\n"
PLAIN, PACKED = "encoding: raw\ndata file: a.raw\n", "encoding: gzip\ndata file: a.raw\n"
DETACHED = "ElementDataFile = a.raw\n"
SEEDED = settings(max_examples=200, deadline=None, derandomize=True, database=None)


def write(folder, text, data=RAW):
    (folder / "a.raw").write_bytes(data)
    (folder / "header").write_text(text, encoding="utf-8")
    return folder / "header"


@pytest.mark.parametrize(
    ("text", "data"),
    [
        (f"{META}ElementByteOrderMSB: True\n{DETACHED}", DATA.byteswap().tobytes()),
        (f"{META}ElementByteOrderMSB True\n{DETACHED}", DATA.byteswap().tobytes()),
        (f"{META}ITK:a = 1\nITK:b = 2\n# HeaderSize = 9\nElementDataFile: C:\\x\\a.raw", RAW),
        (f"{META}CompressedData = True\nHeaderSize = 3\n{DETACHED}", b"abc" + zlib.compress(RAW)),
        (META + DETACHED, gzip.compress(RAW)),
        (f"{META}ElementDataFile = s%02d.raw", b""),
        (f"{META}ElementDataFile = s%02d.raw 1 4", b""),
        (f"{NRRD}exif:Make:=a\nexif:Model:=b: c\n{PLAIN}", RAW),
        (f"{NRRD}byte skip: -1\n{PACKED}", gzip.compress(bytes(352) + RAW)),
    ],
    ids=range(9),
)
def test_what_itk_reads(tmp_path, text, data):
    for number, image in enumerate(DATA, 1):
        image.tofile(tmp_path / f"s{number:02}.raw")
    assert check_reads(write(tmp_path, text, data), DATA).notes == ()


@pytest.mark.parametrize("space", ["space dimension: 3\n", "space: LPS\n", ""])
@pytest.mark.parametrize("first", ["(5,345,0,0)", "(5,345,0,0,0,0)"])
def test_a_decimal_comma_is_not_a_component(tmp_path, space, first):
    text = f"{NRRD}{space}space directions: {first} (0,2,0) (0,0,2)\n{PLAIN}"
    with pytest.raises(InputError, match="decimal points"):
        open_volume(write(tmp_path, text))
    assert open_volume(write(tmp_path, text.replace(first, "(5.345,0,0)"))).voxel_size[2] == 5.345


@pytest.mark.parametrize(
    ("text", "angle"),
    [
        (f"{NRRD}space directions: (2,0,0) (0,2,0) (0,2,2)\n{PLAIN}", "45.0"),
        (f"{META}TransformMatrix = 1 0 0 0 1 0 0 0.5 0.866025\n{DETACHED}", "60.0"),
        (f"{META}TransformMatrix = 1 0 0 0 0.866 -0.5 0 0.5 0.866\n{DETACHED}", None),  # turned
    ],
)
def test_a_sheared_grid(tmp_path, text, angle):
    notes = open_volume(write(tmp_path, text)).notes
    assert [re.search(r"at ([\d.]+)°", note)[1] for note in notes] == [angle] * bool(angle)


def test_an_axis_without_a_direction_is_not_depth(tmp_path):
    path = write(tmp_path, f"{NRRD}space directions: (2,0) (0,3) none\n{PLAIN}")
    assert check_reads(path, DATA[1], channel=1).voxel_size == (3, 2)


WORDS = ["", "0", "-1", "-7", "1e400", "nan", "9" * 30, "1,5", "(", "()", "(,)", "none", "LIST"]
WORDS += [
    "LOCAL",
    "s%d.raw",
    "%",
    "%d%s",
    "\n",
    "\0",
    "=",
    ":",
    '"',
    "True",
    "gzip",
    "µ",
    "..",
    "/",
]


@st.composite
def edited(draw, text):
    pieces = re.split(r"(\s+)", text)
    for _ in range(draw(st.integers(1, 3))):
        word = draw(st.sampled_from(WORDS) | st.text(max_size=4))
        pieces[draw(st.integers(0, len(pieces) - 1))] = word
    return "".join(pieces)


FULL = {
    open_nrrd: f"{NRRD}space dimension: 3\nspace directions: (1,0,0) (0,1,0) (0,0,1)\n"
    f'space units: "mm" "mm" "mm"\n'
    f"kinds: domain domain domain\nbyte skip: 0\nline skip: 0\n{PLAIN}",
    open_metaimage: f"{META}ElementNumberOfChannels = 1\nHeaderSize = 0\nCompressedData = False\n"
    f"ElementSpacing = 1 2 3\nTransformMatrix = 1 0 0 0 1 0 0 0 1\n{DETACHED}",
}


@pytest.mark.parametrize("parser", FULL, ids=["nrrd", "metaimage"])
@SEEDED
@given(data=st.data())
def test_an_edited_header_opens_or_is_an_input_error(tmp_path_factory, parser, data):
    """The parser itself is called, since `open_volume` would translate any exception."""
    path = write(tmp_path_factory.getbasetemp(), data.draw(edited(FULL[parser])))
    with contextlib.suppress(InputError):
        array = parser(LocalLocation(path), Choices())
        assert len(array.shape) == len(array.axes) == len(array.spacing)
        assert array.read(tuple(slice(0, n) for n in array.shape), None).nbytes <= len(RAW)


@SEEDED
@given(st.sampled_from(["s3", "gs", "https", "x"]), st.text("ab:/@?#%2F=[]. ", max_size=20))
def test_any_url_splits_or_is_an_input_error(scheme, rest):
    with contextlib.suppress(InputError):
        address, key = split_url(f"{scheme}://{rest}")
        assert "/" not in address.host and not key.startswith("/")
