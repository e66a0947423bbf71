"""A mesh file of any format, read and checked on one rank."""

from __future__ import annotations

import hashlib
import importlib
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from equilibrate.errors import InputError
from equilibrate.io.mesh.groups import Tagging, tag_cells, tag_facets
from equilibrate.io.mesh.raw import RawMesh, damaged
from equilibrate.io.mesh.simplices import Simplices, simplices_of

# Each module has a function `read(path) -> RawMesh`, and is imported when it is needed.
_READERS = {
    ".msh": "msh",
    ".geo": "geo",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
    ".vtu": "vtu",
    ".inp": "abaqus",
    ".mesh": "medit",
}


@dataclass(frozen=True)
class LoadedMesh:
    """The whole mesh with its groups. `ignored` maps names of unusable groups to the reason."""

    path: Path
    simplices: Simplices
    boundaries: Tagging
    regions: Tagging
    ignored: dict[str, str]
    notes: tuple[str, ...]

    def warn(self) -> None:
        for note in self.notes:
            warnings.warn(f"{self.path}: {note}", stacklevel=3)

    def digest(self) -> str:
        """A hash of the file and of the mesh, which may come in part from other files."""
        digest = hashlib.sha256(self.path.read_bytes())
        mesh = self.simplices
        for array in (mesh.points, mesh.cells, self.boundaries.values, self.regions.values):
            digest.update(array.tobytes())
        return digest.hexdigest()


def load_mesh(path: Path) -> LoadedMesh:
    """Read the file, or raise an `InputError` that starts with its path."""
    try:
        # Wild numbers in a damaged file are refused below; their overflow is no news.
        with np.errstate(all="ignore"):
            raw = _parse(path)
            simplices = simplices_of(raw)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    boundaries, regions = tag_facets(raw, simplices), tag_cells(raw, simplices)
    usable = {str(label) for label in boundaries.groups}
    ignored = {name: reason for name, reason in raw.ignored.items() if name not in usable}
    notes = tuple(dict.fromkeys(raw.notes))
    return LoadedMesh(path, simplices, boundaries, regions, ignored, notes)


def _parse(path: Path) -> RawMesh:
    if path.suffix.lower() not in _READERS:
        raise InputError(
            f"the ending {path.suffix!r} names no format that is read. Give a file that ends in "
            f"one of {', '.join(_READERS)}."
        )
    reader = importlib.import_module(f"{__package__}.{_READERS[path.suffix.lower()]}")
    try:
        return reader.read(path)
    except (InputError, OSError):
        raise
    except Exception as error:
        # meshio, zlib and NumPy each report malformed data in their own way.
        raise damaged(
            str(error).rstrip(".") or "its structure is not that of its format"
        ) from error
