"""VTK's unstructured .vtu files, through meshio."""

from __future__ import annotations

import base64
import math
import re
import tempfile
from pathlib import Path

import numpy as np
from meshio.vtu._vtu import VtuReader

from equilibrate.errors import InputError
from equilibrate.io.mesh.cell_data import add_cells
from equilibrate.io.mesh.raw import RawMesh, damaged
from equilibrate.io.text import decode, read_bytes

_CELL_COUNT = re.compile(rb"<Piece\b[^>]*NumberOfCells\s*=\s*[\"']\s*(\d+)")
_FILE_VERSION = re.compile(rb'(<VTKFile\b[^>]*\bversion=")2\.\d+')
_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*>")


class _Reader(VtuReader):
    """meshio counts on base64 decoding to stop at the first padding. Python 3.13 reads on."""

    def read_uncompressed_binary(self, data: str, dtype: np.dtype) -> np.ndarray:
        # The header may be padded by itself, or encoded in one run with the values.
        first = _padded_run(data)
        joined = base64.b64decode(first) + base64.b64decode(_padded_run(data[len(first) :]))
        return super().read_uncompressed_binary(base64.b64encode(joined).decode(), dtype)

    def read_compressed_binary(self, data: str, dtype: np.dtype) -> np.ndarray:
        # The header is a run of its own: the number of blocks, two sizes, and each block's size.
        size = 8 if self.header_type == "UInt64" else 4
        start = base64.b64decode(data[: 4 * math.ceil(size / 3)])[:size]
        blocks = int.from_bytes(start, "big" if self.byte_order == "BigEndian" else "little")
        end = 4 * math.ceil((3 + blocks) * size / 3)
        return super().read_compressed_binary(data[:end] + _padded_run(data[end:]), dtype)


def _padded_run(text: str) -> str:
    """Base64 text up to the end of its first padding."""
    head, padding, rest = text.partition("=")
    return head + padding + ("=" if rest.startswith("=") else "")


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
        grid = _Reader(str(copy))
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
