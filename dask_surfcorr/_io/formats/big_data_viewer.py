"""Fiji's BigDataViewer: pyramids in an HDF5 file, and their voxel size in an XML file."""

import re
from xml.etree import ElementTree

from dask_surfcorr._io.formats.hdf5_links import Hdf5Item, find_file, follow
from dask_surfcorr._io.formats.header import beside, stem
from dask_surfcorr._io.spacing import as_text
from dask_surfcorr._io.storage.location import Location
from dask_surfcorr._io.stored import Choices, StoredArray, choose_dataset, choose_resolution
from dask_surfcorr.errors import InputError

_CELLS = re.compile(r"/?t\d{5}/s(\d{2,})/(\d+)/cells")


def data_file(xml: Location) -> Location:
    name = ElementTree.fromstring(xml.read()).findtext(".//ImageLoader/hdf5")
    if not name:
        raise InputError(f"{xml.name} names no HDF5 file. In Fiji, export it as XML/HDF5.")
    return find_file(xml, name.strip())


def choose_cells(root: Hdf5Item, choices: Choices) -> str | None:
    """The dataset of one time, setup and resolution, if this is such a file."""
    if choices.dataset and _CELLS.fullmatch(choices.dataset):
        choices.allow(root.location.name, "dataset")
        return choices.dataset
    if choices.dataset and not re.fullmatch(r"/?t\d{5}/s\d+/?", choices.dataset):
        return None
    views: dict[str, str] = {}
    for time in filter(re.compile(r"t\d{5}").fullmatch, root.item):
        with follow(root, time) as setups:
            views |= {f"{time}/{key}": key for key in (setups.item if setups else ())}
    if not views or not all(f"{setup}/resolutions" in root.item for setup in views.values()):
        return None
    choices.allow(root.location.name, "dataset", "resolution")
    view = choose_dataset(root.location.name, dict.fromkeys(views, ""), choices.dataset)
    levels = len(root.item[f"{views[view]}/resolutions"])
    return f"{view}/{choose_resolution(root.location.name, levels, choices.resolution)}/cells"


def add_spacing(array: StoredArray, root: Hdf5Item, cells: str, xml: Location | None) -> None:
    setup, level = _CELLS.findall(cells)[0]
    xml = xml or beside(root.location, f"{stem(root.location)}.xml")
    if xml is None or (factors := root.item.get(f"s{setup}/resolutions")) is None:
        return
    stated = ElementTree.fromstring(xml.read()).find(f".//ViewSetup[id='{int(setup)}']/voxelSize")
    if stated is not None:
        sizes = zip(stated.findtext("size", "").split(), factors[int(level)], strict=False)
        lengths = [(float(size) * float(factor), stated.findtext("unit")) for size, factor in sizes]
        array.spacing = lengths[::-1] if len(lengths) == len(array.shape) else None
        array.files += (xml,)


def is_unsigned(root: Hdf5Item, path: str) -> bool:
    """It keeps uint16 as int16, unless the setup names its type."""
    if not (match := _CELLS.fullmatch(path)):
        return False
    with follow(root, f"s{match[1]}") as setup:
        # A partition of an export holds only the cells.
        return setup is None or as_text(setup.item.attrs.get("dataType")) in (None, "uint16")
