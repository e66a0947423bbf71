"""VTK's unstructured .vtu files, through meshio."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path

import meshio
import numpy as np

from equilibrate.errors import InputError
from equilibrate.io.mesh.cell_data import add_cells
from equilibrate.io.mesh.raw import RawMesh, damaged
from equilibrate.io.text import decode, read_bytes

_CELL_COUNT = re.compile(rb"<Piece\b[^>]*NumberOfCells\s*=\s*[\"']\s*(\d+)")
_FILE_VERSION = re.compile(rb'(<VTKFile\b[^>]*\bversion=")2\.\d+')
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")


def read(path: Path) -> RawMesh:
    data = read_bytes(path)
    if b"<AppendedData" not in data:
        data = _DECLARATION.sub("", decode(data, notes=[])).encode()
    if b"<VTKFile" not in data:
        raise InputError("this is not a .vtu file: it has no VTKFile element.")
    if b"</VTKFile>" not in data:
        raise damaged("<VTKFile> is never closed")
    counts = _CELL_COUNT.findall(data)
    if len(counts) > 1:
        raise InputError("the file has several pieces. Merge them into one and save it again.")
    with tempfile.TemporaryDirectory() as scratch:
        # meshio refuses version 2, which differs only in the inner nodes of curved hexahedra.
        copy = Path(scratch, "mesh.vtu")
        copy.write_bytes(_FILE_VERSION.sub(rb"\g<1>1.0", data, count=1))
        grid = meshio.vtu.read(str(copy))
    # meshio skips the cells whose type it does not know.
    if sum(len(block.data) for block in grid.cells) != int(counts[0]):
        raise InputError("some cells are of a type that is not read. Use triangles or tetrahedra.")
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in grid.field_data.items()
        if value.shape == (2,) and value.dtype.kind in "iu"
    }
    mesh = RawMesh(grid.points)
    arrays = {name: np.concatenate(values) for name, values in grid.cell_data.items()}
    add_cells(mesh, [(block.type, block.data) for block in grid.cells], arrays, names)
    return mesh
