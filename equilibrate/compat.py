"""Every difference between the supported DOLFINx versions, 0.9 and 0.11."""

from __future__ import annotations

import numpy as np
from dolfinx.mesh import Mesh


def geometry_nodes(mesh: Mesh) -> np.ndarray:
    """The rows of `mesh.geometry.x` that make up each local cell, ghosts included."""
    geometry = mesh.geometry
    return geometry.dofmaps[0] if hasattr(type(geometry), "cmaps") else geometry.dofmap
