"""The prescribed displacement on the boundary."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from equilibrate.model.conditions import Fixed
from equilibrate.model.contradictions import check_displacements_agree
from equilibrate.model.sampling import sample, side_simplices
from equilibrate.parallel import collective_errors

if TYPE_CHECKING:
    from equilibrate.model.problem import Problem


def prescribed_values(problem: Problem, sides: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The prescribed displacement f8[s, q, d], zero in components that are free. Collective.

    Args:
        problem: The problem.
        sides: i4[s], indices into `problem.sides`.
        points: f8[q, d-1], reference coordinates on a facet.
    """
    values = np.zeros((len(sides), len(points), problem.dim))
    if not problem.has_prescribed_values:
        return values
    # Constants and functions may have changed since the problem was built.
    check_displacements_agree(problem)
    simplices = side_simplices(problem, sides)
    with collective_errors(problem.mesh.comm):
        for j, field in enumerate(problem.boundary_fields):
            if isinstance(problem.boundary[j], Fixed):
                rows = np.flatnonzero(problem.sides.selected[sides, j])
                found = sample(field, simplices.take(rows), points, problem.functions)
                for component in field.components:
                    values[rows, :, component] = found[component]
    return values
