"""XDMF files with inline or HDF5 data.

meshio's reader takes one grid only, whereas DOLFINx writes each set of tags as a further grid.
"""

from __future__ import annotations

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from meshio.xdmf.common import translate_mixed_cells

from equilibrate.errors import InputError
from equilibrate.io.mesh.cell_data import add_cells
from equilibrate.io.mesh.raw import RawMesh, damaged, parse_numbers, whole
from equilibrate.io.text import decode, read_bytes


def read(path: Path) -> RawMesh:
    try:
        root = ElementTree.fromstring(decode(read_bytes(path), notes=[]).strip())
    except ElementTree.ParseError as error:
        raise damaged(f"it is not well-formed XML ({error})") from None
    grids = [grid for grid in root.iterfind("Domain/Grid") if grid.find("Topology") is not None]
    geometries = [item for grid in grids for item in grid.iterfind("Geometry")]
    if not geometries:
        raise InputError("the file has no grid with a Topology and a Geometry. Export the mesh.")
    if len({"".join(item.itertext()).strip() for item in geometries}) > 1:
        raise InputError("the file holds several meshes. Save one mesh in each file.")
    layout = _kind(geometries[0]) or "XYZ"
    if layout.upper() not in ("XY", "XYZ"):
        raise InputError(f"the geometry type {layout!r} is not read. Export it as XY or XYZ.")
    mesh = RawMesh(_values(geometries[0], path.parent).reshape(-1, len(layout)))
    for grid in grids:
        arrays = {
            attribute.get("Name", ""): _values(attribute, path.parent)
            for attribute in grid.iterfind("Attribute[@Center='Cell']")
        }
        add_cells(mesh, _cells(grid.findall("Topology")[0], path.parent), arrays, _names(grid))
    return mesh


def _kind(element: Element) -> str:
    return element.get(f"{element.tag}Type") or element.get("Type", "")


def _cells(topology: Element, folder: Path) -> list[tuple[str, np.ndarray]]:
    nodes = whole(_values(topology, folder), "the Topology") - int(topology.get("BaseOffset", 0))
    if _kind(topology).lower() == "mixed":
        return [(block.type, block.data) for block in translate_mixed_cells(nodes.ravel())]
    count = topology.get("NumberOfElements") or topology.get("Dimensions")
    return [(_kind(topology), nodes.reshape(int(count), -1) if count and nodes.size else nodes)]


def _names(grid: Element) -> dict[tuple[int, int], str]:
    """Group names, which meshio stores as an XML document inside an Information element."""
    return {
        (int(entry.attrib["dim"]), int(entry.text or "")): entry.attrib["key"]
        for information in grid.iterfind("Information")
        if "<map" in (text := information.text or "")
        for entry in ElementTree.fromstring(text.strip())
    }


def _values(parent: Element, folder: Path) -> np.ndarray:
    item = parent.find("DataItem")
    if item is None or not item.text:
        raise damaged(f"its {parent.tag} has no data")
    storage = "Reference" if "Reference" in item.attrib else item.get("Format", "XML")
    if storage == "HDF":
        return _from_hdf5(item.text.strip(), folder)
    if storage != "XML":
        raise InputError(f"data stored as {storage!r} are not read. Export with HDF5 or XML data.")
    values = parse_numbers(item.text.split(), f"the {parent.tag}")
    shape = [int(size) for size in item.get("Dimensions", str(values.size)).split()]
    if values.size != np.prod(shape):
        raise damaged(f"its {parent.tag} does not hold what it announces")
    if (item.get("DataType") or item.get("NumberType")) in ("Int", "UInt", "Char", "UChar"):
        return whole(values, f"the {parent.tag}").reshape(shape)
    return values.reshape(shape)


def _from_hdf5(address: str, folder: Path) -> np.ndarray:
    try:
        import h5py
    except ImportError:
        raise InputError("its data are in HDF5, which needs h5py: 'pip install h5py'.") from None
    name, _, dataset = address.rpartition(":")
    if not (folder / name).is_file():
        raise InputError(f"its data file {name!r} is missing. Keep the two files together.")
    try:
        with h5py.File(folder / name, "r") as file:
            return np.asarray(file[dataset])
    except (OSError, KeyError):
        raise damaged(f"{dataset!r} cannot be read from {name!r}") from None
