"""How the files in this folder were made. It needs VTK, SimpleITK and tomoscan.

Each holds VOXELS, with voxels of 2 × 0.5 × 0.25. The versions were 9.7, 2.6 and 2.5.
"""

from pathlib import Path

import numpy as np
import SimpleITK
from tomoscan.esrf.volume import EDFVolume, MultiTIFFVolume, RawVolume
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOLegacy import vtkStructuredPointsWriter
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

VOXELS = (np.arange(60).reshape(3, 4, 5) * 517 - 9000).astype("i2")
SPACING = (0.25, 0.5, 2)

image = vtkImageData()
image.SetDimensions(5, 4, 3)
image.SetSpacing(*SPACING)
other, scalars = numpy_to_vtk(np.ones((60, 3), "f4"), True), numpy_to_vtk(VOXELS.ravel(), True)
other.SetName("flow")
scalars.SetName("scan")
other.GetRange(-1)  # which makes VTK write information about the array
image.GetPointData().AddArray(other)
image.GetPointData().SetScalars(scalars)

for name, settings in {
    "ascii": ["SetDataModeToAscii"],
    "inline": ["SetDataModeToBinary", "SetCompressorTypeToNone"],
    "inline_zlib": ["SetDataModeToBinary", "SetHeaderTypeToUInt64"],
    "base64": ["SetCompressorTypeToNone", "SetHeaderTypeToUInt64"],
    "base64_lzma": ["SetCompressorTypeToLZMA"],
    "raw_big": ["EncodeAppendedDataOff", "SetCompressorTypeToNone", "SetByteOrderToBigEndian"],
    "raw_lz4": ["EncodeAppendedDataOff", "SetCompressorTypeToLZ4"],
}.items():
    writer = vtkXMLImageDataWriter()
    writer.SetInputData(image)
    writer.SetFileName(f"vtk_{name}.vti")
    writer.SetBlockSize(40 if name == "raw_lz4" else 32)
    for setting in settings:
        getattr(writer, setting)()
    writer.Write()

for name in ("ASCII", "Binary"):
    writer = vtkStructuredPointsWriter()
    writer.SetInputData(image)
    writer.SetFileName(f"vtk_{name.lower()}.vtk")
    getattr(writer, f"SetFileTypeTo{name}")()
    writer.Write()

volume = SimpleITK.GetImageFromArray(VOXELS)
volume.SetSpacing(SPACING)
for suffix in ("nii.gz", "hdr", "mrc", "vtk"):
    SimpleITK.WriteImage(volume, f"itk.{suffix}")
Path("itk_dicom").mkdir(exist_ok=True)
for depth in range(3):
    plane, writer = volume[:, :, depth], SimpleITK.ImageFileWriter()
    tags = {"0008|0060": "CT", "0020|000e": "1.2.3", "0020|0037": r"1\0\0\0\1\0"}
    for tag, value in (tags | {"0020|0032": rf"0\0\{2 * depth}"}).items():
        plane.SetMetaData(tag, value)
    writer.KeepOriginalImageUIDOn()
    writer.SetFileName(f"itk_dicom/{2 - depth}.dcm")
    writer.Execute(plane)

floats = VOXELS.astype("f4")
nabu = {"processing_options": {"reconstruction": {"voxel_size_cm": (2e-4, 5e-5, 2.5e-5)}}}
EDFVolume(folder="tomoscan_edf", volume_basename="rec", data=floats, metadata=nabu).save()
MultiTIFFVolume(file_path="tomoscan.tiff", data=floats, metadata=nabu).save()
info = {"NUM_X": 5, "NUM_Y": 4, "NUM_Z": 3, "voxelSize": 0.25, "BYTEORDER": "LOWBYTEFIRST"}
RawVolume(file_path="tomoscan.vol", data=floats, metadata=info).save()
