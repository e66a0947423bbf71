"""Mesh files, case files and results."""

from equilibrate.io.mesh import read_mesh

__all__ = ["read_mesh"]
