"""Writers of the formats that we read, from their specifications or through their libraries.

Each takes a folder and voxels of uint16, and returns the source to open. The voxels are
2 × 0.5 × 0.25 where the format can say so.
"""

import base64
import itertools
import struct
import zlib

import numpy as np
from PIL import Image

SPACING = (2, 0.5, 0.25)
VGI = """{{volume1}}
[representation]
size = {x} {y} {z}
datatype = float
bitsperelement = 32
[file1]
SkipHeader = 0
FileFormat = raw
Size = {x} {y} {z}
Name = core.vol
Datatype = unsigned integer
BitsPerElement = 16
{{volumeprimitive1}}
[geometry]
resolution = 0.25 0.5 2
unit = mm
[volume]
volume = volume1
"""
PCR = """[ROI]
ROI_SizeX=999
[VolumeData]
Volume_SizeX={x}
Volume_SizeY={y}
Volume_SizeZ={z}
VoxelSizeRec=0.25
Format=5
VOL_File=S:\\CT\\core.vol
"""
XTEKCT = """[XTekCT]
Name=core
VoxelsX={x}
VoxelSizeX=0.25
VoxelsY={y}
VoxelSizeY=0.5
VoxelsZ={z}
VoxelSizeZ=2
Units=mm
Projections=30
"""
INFO = """! PyHST_SLAVE VOLUME INFO FILE
NUM_X = {x}
NUM_Y = {y}
NUM_Z = {z}
voxelSize = 0.25
BYTEORDER = LOWBYTEFIRST
"""
SKYSCAN = """[System]
Scanner=SkyScan1272
[Acquisition]
Filename Prefix=core
Image Pixel Size (um)=0.25
[Reconstruction]
Sections Count={z}
Result Image Width (pixels)={x}
Result Image Height (pixels)={y}
Pixel Size (um)=0.25
[File name convention]
Filename Prefix=core_rec
"""


def header_for(text, voxels):
    return text.format(**dict(zip("zyx", voxels.shape, strict=True)))


def saved(path, data):
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def sidecar(name, text):
    def write(folder, voxels):
        voxels.tofile(folder / "core.vol")
        return saved(folder / name, header_for(text, voxels))

    return write


def skyscan(folder, voxels):
    for number, image in enumerate(voxels, 27):
        Image.fromarray(image).save(folder / f"core_rec{number:08}.tif")
    return saved(folder / "core_rec.log", header_for(SKYSCAN, voxels))


def named_raw(folder, voxels):
    name = "x".join(map(str, voxels.shape[::-1]))
    return saved(folder / f"core_{name}_uint16_le.raw", voxels.tobytes())


def tiff_parts(folder, voxels):
    import tifffile

    for number, start in enumerate(range(0, len(voxels), 5)):
        tifffile.imwrite(folder / f"part{number}.tif", voxels[start:][:5], photometric="minisblack")
    return folder


def run_lengths(data):
    packets = []
    for start in range(0, len(data), 127):
        piece = data[start : start + 127]
        is_run = len(set(piece)) == 1
        packets.append(
            bytes([len(piece), piece[0]]) if is_run else bytes([128 + len(piece)]) + piece
        )
    return b"".join(packets)


def amira(folder, voxels, codec="", encoding="BINARY-LITTLE-ENDIAN", **others):
    """The other fields come first."""
    z, y, x = voxels.shape
    fields, sections = "", b""
    for number, (name, values) in enumerate({**others, "Data": voxels}.items(), 1):
        data = values.astype(values.dtype.newbyteorder("<" if "LITTLE" in encoding else ">"))
        data = {"HxZip": zlib.compress, "HxByteRLE": run_lengths, "": bytes}[codec](data.tobytes())
        if encoding == "ASCII":
            data = " \n".join(map(str, values.ravel().tolist())).encode()
        kind = {"uint8": "byte", "uint16": "ushort", "float32": "float"}[values.dtype.name]
        fields += f"Lattice {{ {kind} {name} }} @{number}{f'({codec},{len(data)})' * bool(codec)}\n"
        sections += b"@%d\n%b\n" % (number, data)
    text = f"""# Avizo {encoding} 3.0

define Lattice {x} {y} {z}

Parameters {{
    Source {{
        BoundingBox 0 1 0 1 0 1,
        Note "a brace }} in a string"
    }}
    Units {{
        Coordinates "µm"
    }}
    BoundingBox 10 {10 + (x - 1) / 4} 0 {(y - 1) / 2} -2 {2 * z - 4},
    CoordType "uniform"
}}

{fields}
# Data section follows
"""
    return saved(folder / "core.am", text.encode() + sections)


def nifti(folder, voxels, name="core.nii", kind="Nifti1Image"):
    import nibabel

    image = getattr(nibabel, kind)(voxels.T, np.diag([*SPACING[::-1], 1]))
    if kind.startswith("Nifti"):
        image.header.set_xyzt_units("micron")
    image.to_filename(folder / name)
    return folder / name


def mrc(folder, voxels, name="core.mrc"):
    import mrcfile

    with mrcfile.new(folder / name, voxels, "gzip" if name.endswith(".gz") else None) as file:
        file.voxel_size = SPACING[::-1]
    return folder / name


def edf_slices(folder, voxels):
    from fabio.edfimage import EdfImage

    for number, image in enumerate(voxels):
        EdfImage(image).write(folder / f"core_{number:04}.edf")
    return folder


def edf_frames(folder, voxels):
    from fabio.edfimage import EdfImage

    file = EdfImage(voxels[0])
    for image in voxels[1:]:
        file.append_frame(data=image)
    file.write(folder / "core.edf")
    return folder / "core.edf"


def matlab(folder, voxels, **options):
    from scipy.io import savemat

    savemat(folder / "core.mat", {"title": "a core", "scan": voxels, "size": 2.5}, **options)
    return folder / "core.mat"


def legacy_vtk(folder, voxels):
    z, y, x = voxels.shape
    text = (
        "# vtk DataFile Version 3.0\n\nBINARY\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {x + 1} {y + 1} {z + 1}\nSPACING 0.25 0.5 2\nCELL_DATA {voxels.size}\n"
        "SCALARS scan unsigned_short\nLOOKUP_TABLE default\n"
    )
    return saved(folder / "core.vtk", text.encode() + voxels.astype(">u2").tobytes())


def vti(folder, voxels, block=0):
    """In base64, with the data encoded apart from its length or its table of blocks."""
    data, head = voxels.tobytes(), [voxels.nbytes]
    if block:
        blocks = [zlib.compress(data[at : at + block], 1) for at in range(0, len(data), block)]
        data, head = b"".join(blocks), [len(blocks), block, len(data) % block, *map(len, blocks)]
    extent = "0 {2} 0 {1} 0 {0}".format(*voxels.shape)
    text = f"""<?xml version="1.0"?>
<VTKFile type="ImageData" {'compressor="vtkZLibDataCompressor"' * bool(block)}>
<ImageData WholeExtent="{extent}" Spacing="0.25 0.5 2"><Piece Extent="{extent}"><CellData>
<DataArray type="UInt16" Name="scan" format="appended" offset="0"/>
</CellData></Piece></ImageData><AppendedData encoding="base64">
_"""
    encoded = base64.b64encode(np.array(head, "<u4")) + base64.b64encode(data)
    return saved(folder / "core.vti", text.encode() + encoded + b"\n</AppendedData></VTKFile>")


def dicom_image(pixels, **attributes):
    from pydicom import Dataset, uid
    from pydicom.dataset import FileMetaDataset

    image = Dataset()
    image.file_meta = FileMetaDataset()
    image.SOPClassUID, image.SeriesInstanceUID = uid.CTImageStorage, "1.2.3"
    image.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
    image.PixelSpacing, image.ImageOrientationPatient = [0.5, 0.25], [1, 0, 0, 0, 1, 0]
    image.update(attributes)
    return image


def dicom(folder, voxels, pattern="IM{}", change=lambda image, depth: None):
    """Neither the names nor the instance numbers are in the order of the positions."""
    order = np.random.default_rng(0).permutation(len(voxels)).tolist()
    for number, depth in enumerate(order):
        position = [-3, 7, 2 * depth - 5]
        image = dicom_image(voxels[depth], ImagePositionPatient=position, InstanceNumber=number)
        change(image, depth)
        image.save_as(folder / pattern.format(number), enforce_file_format=True)
    return folder


def dicom_frames(folder, voxels):
    """An enhanced file, with its frames from the top down."""
    from pydicom import Dataset

    def item(**attributes):
        (dataset := Dataset()).update(attributes)
        return dataset

    image = dicom_image(np.ascontiguousarray(voxels[::-1]))
    del image.PixelSpacing
    measures = item(PixelSpacing=[0.5, 0.25], SliceThickness=9)
    image.SharedFunctionalGroupsSequence = [item(PixelMeasuresSequence=[measures])]
    image.PerFrameFunctionalGroupsSequence = [
        item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, -2 * depth])])
        for depth in range(len(voxels))
    ]
    image.save_as(folder / "core.dcm", enforce_file_format=True)
    return folder / "core.dcm"


def txm(folder, voxels, name="core.txm", angles=(0, 0)):
    info = dict(zip(("NoOfImages", "ImageHeight", "ImageWidth"), voxels.shape, strict=True))
    info = {key: struct.pack("<I", value) for key, value in (info | {"DataType": 5}).items()}
    info |= {"PixelSize": struct.pack("<f", 0.25), "Angles": np.float32(angles).tobytes()}
    storages = {"ImageInfo": info}
    for at, image in enumerate(voxels):
        storages.setdefault(f"ImageData{at // 100 + 1}", {})[f"Image{at + 1}"] = image.tobytes()
    return saved(folder / name, compound_file(storages))


_END, _FREE, _TABLE = 0xFFFFFFFE, 0xFFFFFFFF, 0xFFFFFFFD


class _Sectors:
    def __init__(self, size):
        self.size, self.data, self.table = size, [], []

    def add(self, data):
        """The second half is stored first, so that a reader must follow the chain."""
        pieces = [data[at : at + self.size] for at in range(0, len(data), self.size)]
        chain = (len(self.data) + np.roll(np.arange(len(pieces)), len(pieces) // 2)).tolist()
        self.data += pieces
        self.table += chain
        for sector, following, piece in zip(chain, [*chain[1:], _END], pieces, strict=True):
            self.data[sector], self.table[sector] = piece.ljust(self.size, b"\0"), following
        return chain[0]


def compound_file(storages):
    """Version 4 of Microsoft's format, for storages of streams of up to 400 MB in all."""
    large, small = _Sectors(4096), _Sectors(64)
    entries = [["Root Entry", 5, _FREE, _FREE, _FREE, 0, 0]]

    def add_tree(items):
        if not items:
            return _FREE
        middle, number = len(items) // 2, len(entries)
        name, content = items[middle]
        entries.append(None)
        left, right = add_tree(items[:middle]), add_tree(items[middle + 1 :])
        if isinstance(content, dict):
            entries[number] = [name, 1, left, right, add_tree(list(content.items())), 0, 0]
        else:
            first = (large if len(content) >= 4096 else small).add(content)
            entries[number] = [name, 2, left, right, _FREE, first, len(content)]
        return number

    child = add_tree(list(storages.items()))
    entries[0][4:] = child, large.add(b"".join(small.data)), 64 * len(small.data)
    small_table = large.add(np.array(small.table, "<u4").tobytes())
    records = (
        struct.pack("<64sHBB3I36xIQ", name.encode("utf-16le"), 2 * len(name) + 2, kind, 1, *rest)
        for name, kind, *rest in entries
    )
    directory = large.add(b"".join(records))
    count = -(-len(large.table) // 1023)
    table = (
        np.array([*large.table, *[_TABLE] * count], "<u4").tobytes().ljust(4096 * count, b"\xff")
    )
    places = itertools.chain(range(len(large.data), len(large.data) + count), [_FREE] * 109)
    head = struct.pack("<8s16x5H6x", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", 62, 4, 0xFFFE, 12, 6)
    head += struct.pack("<5I", -(-len(entries) // 32), count, directory, 0, 4096)
    head += struct.pack("<4I", small_table, -(-len(small.table) // 1024), _END, 0)
    head += struct.pack("<109I", *itertools.islice(places, 109))
    return head.ljust(4096, b"\0") + b"".join(large.data) + table


def _with(write, *arguments, **options):
    return lambda folder, voxels: write(folder, voxels, *arguments, **options)


CUBES = (0.25, 0.25, 0.25)
# The writer, and the voxel size and unit that it states.
WRITERS = {
    "vgi": (sidecar("core.vgi", VGI), SPACING, "mm"),
    "pcr": (sidecar("core.pcr", PCR), CUBES, "mm"),
    "xtekct": (sidecar("core.xtekct", XTEKCT), SPACING, "mm"),
    "vol.info": (sidecar("core.vol.info", INFO), CUBES, "um"),
    "named raw": (named_raw, None, None),
    "SkyScan": (skyscan, CUBES, "um"),
    "TIFF parts": (tiff_parts, None, None),
    "EDF slices": (edf_slices, None, None),
    "EDF frames": (edf_frames, None, None),
    "txm": (txm, CUBES, "um"),
    "am": (amira, SPACING, "um"),
    "am big-endian": (_with(amira, "", "BINARY"), SPACING, "um"),
    "am text": (_with(amira, "", "ASCII"), SPACING, "um"),
    "am RLE": (_with(amira, "HxByteRLE"), SPACING, "um"),
    "am zip": (_with(amira, "HxZip"), SPACING, "um"),
    "DICOM series": (dicom, SPACING, "mm"),
    "DICOM frames": (dicom_frames, SPACING, "mm"),
    "nii": (nifti, SPACING, "um"),
    "nii.gz": (_with(nifti, "core.nii.gz"), SPACING, "um"),
    "NIfTI 2": (_with(nifti, "core.nii", "Nifti2Image"), SPACING, "um"),
    "NIfTI pair": (_with(nifti, "core.hdr", "Nifti1Pair"), SPACING, "um"),
    "mrc": (mrc, SPACING, "angstrom"),
    "mrc.gz": (_with(mrc, "core.mrc.gz"), SPACING, "angstrom"),
    "vtk": (legacy_vtk, SPACING, None),
    "vti": (vti, SPACING, None),
    "vti zlib": (_with(vti, 1 << 15), SPACING, None),
    "mat": (matlab, None, None),
    "mat zlib": (_with(matlab, do_compression=True), None, None),
}
