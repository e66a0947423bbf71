"""u_h - u_D on the fixed sides."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy import ndarray

from equilibrate.model import prescribed_values
from equilibrate.patches import simplex
from equilibrate.reconstruction import EquilibratedStress
from equilibrate.reconstruction.fields import nodal

# Relative to the largest displacement: what evaluating and interpolating polynomials leaves.
_ROUND_OFF = 1e-12


class Mismatch(NamedTuple):
    """At the nodes of degree k + 2, on this rank's sides with a fixed component."""

    cells: ndarray
    facets: ndarray
    values: ndarray  # (side, node of `simplex.lattice` on the facet, dim)
    present: bool  # on any rank, above round-off
    complaint: str  # why lifting `values` would not make the bound a guarantee


def boundary_mismatch(stress: EquilibratedStress) -> Mismatch:
    """Collective."""
    near, solution = stress.near, stress.solution
    dim, degree, sides = near.dim, solution.degree + 2, solution.problem.sides
    held = np.flatnonzero(sides.fixed.any(axis=1)).astype(np.int32)
    cells, facets = sides.cell[held], near.side_facets[held]

    nodes, probes = simplex.lattice(dim - 1, degree), simplex.lattice(dim - 1, 2 * degree + 1)
    points = np.vstack([nodes[:, 1:] / degree, _uneven(probes)])
    data = prescribed_values(solution.problem, held, points).swapaxes(1, 2)
    to_modes = simplex.nodal_basis(dim - 1, degree)
    interpolant = data[..., : len(nodes)] @ to_modes.T
    roughness = data - interpolant @ simplex.basis(degree, points)
    interpolant = simplex.transformed(
        interpolant, simplex.reorderings(dim - 1, degree), near.facet_orderings(cells, facets)
    )
    u = nodal(solution.u, degree).coefficients(near, cells)
    difference = simplex.transformed(u, simplex.traces(dim, degree), facets) - interpolant
    values = (difference @ np.linalg.inv(to_modes).T).swapaxes(1, 2) * sides.fixed[held, None]

    at_vertices = values[:, nodes.max(axis=1) == degree]
    parts = (solution.u.x.array, data, values, roughness, at_vertices)
    largest = np.array([np.abs(part).max(initial=0) for part in parts])
    near.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
    present, rough, misplaced = largest[2:] > _ROUND_OFF * largest[:2].max()
    complaint = ""
    if misplaced:
        complaint = (
            f"The solution misses the prescribed displacement by up to {largest[4]:.1e} at mesh "
            "vertices: it was solved with other boundary conditions than the problem states."
        )
    elif rough:
        complaint = (
            f"The prescribed displacement is no polynomial of degree {degree} or less on each "
            f"side, and the bound does not account for the rest (up to {largest[3]:.1e}). "
            "Prescribe a polynomial, or raise the degree."
        )
    return Mismatch(cells, facets, values, bool(present), complaint)


def _uneven(lattice: ndarray) -> ndarray:
    """Lattice points, drawn towards the corners so that periodic data cannot hide between."""
    weights = lattice ** np.sqrt(2)
    return (weights / weights.sum(axis=1, keepdims=True))[:, 1:]
