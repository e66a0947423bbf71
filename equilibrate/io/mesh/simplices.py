"""The cells of a mesh file, checked and put into an order that depends on geometry alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from equilibrate.errors import InputError
from equilibrate.io.mesh.raw import Block, Floats, Indices, RawMesh, Shape, damaged

# Spread of z, over the mesh's extent, that is the round-off of a rotation and not a tilt.
_FLATNESS = 1e-9
# Round-off in z itself, over |z|, for a small mesh far from z = 0.
_ROUND_OFF = 8 * np.finfo(np.float64).eps
# Distance from the best plane, over the extent, that single precision explains. It only chooses
# the words of a refusal.
_PLANARITY = 1e-5


@dataclass(frozen=True)
class Simplices:
    """A conforming mesh without unused nodes. Rows of `cells` and `facets` ascend.

    Attributes:
        points: [vertices, d].
        cells: [cells, d + 1] vertices.
        facets: [facets, d] vertices.
        cell_facets: [cells, d + 1], the facet opposite each vertex of a cell.
        exterior: [facets], true where a facet belongs to one cell only.
        vertex_of_node: for each node of the file its vertex, or -1.
    """

    points: Floats
    cells: Indices
    facets: Indices
    cell_facets: Indices
    exterior: np.ndarray
    vertex_of_node: Indices

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def extent(self) -> float:
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))


def simplices_of(raw: RawMesh) -> Simplices:
    """The elements of the highest dimension. Warnings are added to `raw.notes`."""
    blocks = _cell_blocks(raw)
    dim = blocks[0].shape.dim
    nodes = np.concatenate([block.corners for block in blocks])
    if any(block.nodes.shape[1] > dim + 1 for block in blocks):
        raw.notes.append(
            "cells of second or higher order were straightened: only their corners are used, "
            "and the error bound is for the body with flat sides."
        )
    used = np.unique(nodes)
    points = _coordinates(np.asarray(raw.points[used], np.float64), dim)
    order = np.lexsort(points.T[::-1])
    vertex_of_node = np.full(len(raw.points), -1, np.int64)
    vertex_of_node[used[order]] = np.arange(len(used))
    cells, _ = unique_rows(np.sort(vertex_of_node[nodes]))
    sides = np.stack([np.delete(cells, vertex, axis=1) for vertex in range(dim + 1)], axis=1)
    facets, inverse = unique_rows(sides.reshape(-1, dim))
    exterior = np.bincount(inverse) == 1
    cell_facets = inverse.reshape(cells.shape)
    mesh = Simplices(points[order], cells, facets, cell_facets, exterior, vertex_of_node)
    _refuse_overlap(mesh)
    return mesh


def unique_rows(rows: Indices) -> tuple[Indices, Indices]:
    """The distinct rows in order, and each row's place among them; faster than `np.unique`."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    first = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    inverse = np.empty(len(rows), np.int64)
    inverse[order] = np.cumsum(first) - 1
    return ordered[first], inverse


def _cell_blocks(raw: RawMesh) -> list[Block]:
    blocks = [block for block in raw.blocks if len(block.nodes)]
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(raw.points) for block in blocks):
        raise damaged("an element uses a node that is not defined")
    dim = max((block.shape.dim for block in blocks), default=0)
    if dim < 2:
        raise InputError(
            "the file has no triangles or tetrahedra. If it comes from gmsh, mesh in 2D or 3D "
            "and put the body into a Physical Surface or Physical Volume, or set Mesh.SaveAll."
        )
    blocks = [block for block in blocks if block.shape.dim == dim]
    simplex = Shape.TRIANGLE if dim == 2 else Shape.TETRAHEDRON
    if others := sorted({block.shape.plural for block in blocks if block.shape is not simplex}):
        raise InputError(
            f"the mesh has {' and '.join(others)}. Mesh it with {simplex.plural} only (in gmsh, "
            "without Recombine)."
        )
    return blocks


def _coordinates(points: Floats, dim: int) -> Floats:
    if not np.isfinite(points).all():
        raise damaged("a node has a coordinate that is NaN or infinite")
    if points.shape[1] < dim:
        raise damaged(f"its nodes have fewer than {dim} coordinates")
    if points.shape[1] == dim:
        return points
    extent, z = np.linalg.norm(np.ptp(points, axis=0)), points[:, 2]
    if np.ptp(z) <= _FLATNESS * extent + _ROUND_OFF * np.abs(z).max():
        return points[:, :2]
    centred = points - points.mean(axis=0)
    normal = np.linalg.svd(centred, full_matrices=False)[2][-1]
    span = f"z runs from {z.min():.9g} to {z.max():.9g}"
    if np.abs(centred @ normal).max() <= _PLANARITY * extent:
        raise InputError(
            f"the triangles lie in a tilted plane ({span}), and dropping z would distort them. "
            "Rotate the mesh into a plane z = constant."
        )
    raise InputError(
        f"the triangles form a curved surface ({span}), and shells are not solved. Give a plane "
        "mesh, or tetrahedra (gmsh saves them only if they are in a Physical Volume)."
    )


def _refuse_overlap(mesh: Simplices) -> None:
    """Each cell has a volume, and a facet has at most one cell on either side."""
    corners = mesh.points[mesh.cells]
    orientation = np.linalg.slogdet(corners[:, 1:] - corners[:, :1])[0]
    flat = (orientation == 0) | (np.diff(mesh.cells) == 0).any(axis=1)
    if flat.any():
        raise InputError(
            f"the cell at {_centre(corners[flat][0])} is degenerate: its corners span no "
            f"{'area' if mesh.dim == 2 else 'volume'}. Mesh that place again."
        )
    side = orientation[:, None] * (-1) ** np.arange(mesh.dim + 1) > 0
    crowded = np.flatnonzero(np.bincount((2 * mesh.cell_facets + side).ravel()) > 1) // 2
    if crowded.size:
        raise InputError(
            f"cells overlap at {_centre(mesh.points[mesh.facets[crowded[0]]])}: two lie on the "
            "same side of one facet. Mesh that place again."
        )


def _centre(corners: Floats) -> str:
    return f"({', '.join(f'{value:.6g}' for value in corners.mean(axis=0))})"
