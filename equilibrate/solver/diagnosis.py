"""The cause, in words, when given functions do not solve the discrete problem."""

from __future__ import annotations

import numpy as np
from dolfinx import fem

from equilibrate.model import Loads, Problem, geometry
from equilibrate.solver import nodal
from equilibrate.solver.equations import Equations, Residual
from equilibrate.solver.refinement import ACCEPTED_ERROR

# Prescribed displacements count as met within this share of the largest displacement.
_MET = 1e-11
# A hypothesis explains a residual if it leaves no more than this share of it.
_EXPLAINED = 1e-3
# Up to this share of the largest nodal force, a residual suggests inaccuracy and not other data.
_SLIGHT = 1e-4


def diagnose(
    problem: Problem, u: fem.Function, p: fem.Function | None, loads: Loads, wrapped: bool
) -> str:
    """Test the supports, the balance of forces and div u = p / lambda. Collective."""
    equations = Equations(problem, u.function_space, loads)
    residual = equations.residual(u, p)
    is_force = np.arange(len(equations.free)) < equations.split
    failing = residual.relative() > ACCEPTED_ERROR
    unbalanced = equations.largest(failing & is_force)
    findings = [_unmet_supports(equations, u)]
    if not wrapped and equations.largest(failing):
        findings.append(_own_solve(equations, residual, unbalanced > 0))
    elif p is not None and equations.largest(failing) and _fits_negated(equations, u, p, residual):
        findings.append(
            "The pressure has the opposite sign: here sigma = 2 mu eps(u) + p I, with "
            "p = lambda div u. Negate p."
        )
    elif unbalanced:
        findings.append(_unbalanced_forces(equations, residual, failing & is_force))
    elif equations.largest(failing):
        findings.append(_violated_constraint(equations, p, residual))
    return " ".join(filter(None, findings))
