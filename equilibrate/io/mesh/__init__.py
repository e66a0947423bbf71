"""Mesh files: one reader for each format, one set of checks, and the spread over ranks."""

from __future__ import annotations

import os
from pathlib import Path

from mpi4py import MPI

from equilibrate.io.mesh.distribute import MeshData, distribute
from equilibrate.io.mesh.load import load_mesh
from equilibrate.parallel import collective_errors

__all__ = ["MeshData", "read_mesh"]


def read_mesh(path: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> MeshData:
    """Read a mesh of triangles or tetrahedra with its named boundaries and regions.

    Rank 0 reads the file and gives any warnings. A .geo file is a script, and is run.

    Args:
        path: A .msh, .geo, .xdmf, .vtu, .inp or .mesh file.
        comm: The ranks that share the mesh.

    Raises:
        InputError: The file is missing or damaged, or its cells cannot be used.
    """
    loaded = None
    with collective_errors(comm):
        if comm.rank == 0:
            loaded = load_mesh(Path(path).expanduser())
            loaded.warn()
    return distribute(loaded, comm)
