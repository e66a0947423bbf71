"""The measured side of the guarantee: what round-off, the solver and quadrature left."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from numpy import ndarray

from equilibrate.patches import simplex
from equilibrate.reconstruction import EquilibratedStress
from equilibrate.reconstruction.stress import ROUND_OFF


def is_round_off(stress: EquilibratedStress, defect: float) -> bool:
    return defect <= ROUND_OFF * stress.fields.scale


def vertex_norm(stress: EquilibratedStress, moments: ndarray) -> float:
    """The energy norm of a dilatation with these integrals against the hats (cell, vertex)."""
    near, fields = stress.near, stress.fields
    compliance = np.broadcast_to((fields.volumes / (2 * fields.mu))[:, None], moments.shape)
    total, weights = (
        np.bincount(near.cells.ravel(), near.extended(np.array(part)).ravel())[
            : near.owned_vertices
        ]
        for part in (moments, compliance)
    )
    return near.comm.allreduce(float(np.sum(total**2 / weights))) ** 0.5


def pressure_defect(stress: EquilibratedStress) -> float:
    """The residual of div u = p / lambda against the hat functions, as an energy norm.

    An enclosed body's mean does not count: interpolated boundary data may change its volume.
    """
    near, fields, bodies = stress.near, stress.fields, stress.solution.problem.bodies
    sums = [
        np.bincount(bodies.label, w * fields.volumes, bodies.count)
        for w in (fields.dilatation[:, 0], 1)
    ]
    change, volume = near.comm.allreduce(np.array(sums))
    means = simplex.hat_products(near.dim, stress.solution.degree, 0)[:, 0]
    spread = (bodies.enclosed * change / volume)[bodies.label, None] / (near.dim + 1)
    return vertex_norm(stress, fields.volumes[:, None] * (fields.dilatation @ means.T - spread))


def quadrature_defect(stress: EquilibratedStress) -> float:
    """How far the loads' moments may be off, as an energy norm like that of a patch defect."""
    near, fields, loads = stress.near, stress.fields, stress.solution.loads
    cells = stress.solution.problem.sides.cell[loads.loaded]
    areas = near.side_areas(cells, near.side_facets[loads.loaded])
    weights = fields.volumes ** (2 / near.dim - 1) / (2 * fields.mu)
    squares = weights @ (fields.volumes * loads.body.uncertainty**2)
    squares += weights[cells] @ (areas * loads.traction.uncertainty**2)
    return near.comm.allreduce(float(squares)) ** 0.5


def amplification(stress: EquilibratedStress) -> float:
    """How much larger than a local defect its effect on the solution can be.

    This is the worst case of a beam: (length / cell size) times (length / thickness), times the
    root of the contrast in stiffness.
    """
    near, fields, problem = stress.near, stress.fields, stress.solution.problem
    areas = near.side_areas(problem.sides.cell, near.side_facets)
    area, volume = near.comm.allreduce(np.array([areas.sum(), fields.volumes.sum()]))
    stiffest = near.comm.allreduce(fields.mu.max(initial=0), MPI.MAX)
    softest = near.comm.allreduce(fields.mu.min(initial=np.inf), MPI.MIN)
    length = np.linalg.norm(problem.bodies.upper - problem.bodies.lower, axis=1).max()
    return float(length**2 * fields.fineness * area / volume * np.sqrt(stiffest / softest))
