"""The loads as piecewise polynomials, which the solver and the estimator share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from equilibrate.model import geometry
from equilibrate.model.conditions import Fixed
from equilibrate.model.expressions import Points
from equilibrate.model.projection import Projection, exact_projection, project
from equilibrate.model.sampling import Simplices, sample, side_simplices
from equilibrate.parallel import collective_errors

if TYPE_CHECKING:
    from equilibrate.model.problem import Problem

# The bound balances this many degrees beyond k exactly, which keeps the oscillation small.
_EXTRA_DEGREES = 3


class Loads(NamedTuple):
    """The projected loads.

    Attributes:
        body: The body force on each owned cell.
        traction: The sum of tractions and pressures on each loaded side, zero in fixed components.
        loaded: i4[t], those sides, as indices into `Problem.sides`.
    """

    body: Projection
    traction: Projection
    loaded: np.ndarray


def project_loads(problem: Problem, degree: int) -> Loads:
    """Evaluate the loads and project them onto polynomials of degree k+3 or less. Collective."""
    highest = degree + _EXTRA_DEGREES
    return Loads(_project_body_force(problem, highest), *_project_tractions(problem, highest))


def _project_body_force(problem: Problem, highest: int) -> Projection:
    field, comm = problem.body_field, problem.mesh.comm
    cells = np.arange(len(problem.cell_material.mu), dtype=np.int32)
    if field.degree == 0 and not field.functions:
        with collective_errors(comm):
            value = field(Points(np.zeros((3, 1)), None, {}))
        coefficient = value / math.sqrt(math.factorial(problem.dim))
        return exact_projection(0, np.tile(coefficient, (len(cells), 1, 1)))

    def sampler(pieces: Simplices, _: np.ndarray, points: np.ndarray) -> np.ndarray:
        return sample(field, pieces, points, problem.functions)

    simplices = Simplices(geometry.cell_corners(problem.mesh), cells, None)
    return project(comm, sampler, simplices, field.degree, highest, problem.extent)


def _project_tractions(problem: Problem, highest: int) -> tuple[Projection, np.ndarray]:
    sides = problem.sides
    acting = [j for j, condition in enumerate(problem.boundary) if not isinstance(condition, Fixed)]
    loaded = np.flatnonzero(sides.selected[:, acting].any(axis=1)).astype(np.int32)

    def sampler(pieces: Simplices, items: np.ndarray, points: np.ndarray) -> np.ndarray:
        total = np.zeros((problem.dim, len(items), len(points)))
        for j in acting:
            rows = np.flatnonzero(sides.selected[loaded[items], j])
            field = problem.boundary_fields[j]
            total[:, rows] += sample(field, pieces.take(rows), points, problem.functions)
        return total * ~sides.fixed[loaded[items]].T[:, :, None]

    degrees = [problem.boundary_fields[j].degree for j in acting]
    known = None if None in degrees else max((degree or 0 for degree in degrees), default=0)
    simplices = side_simplices(problem, loaded)
    return project(problem.mesh.comm, sampler, simplices, known, highest, problem.extent), loaded
