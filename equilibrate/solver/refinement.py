"""Iterative refinement, which takes the residual of every row down to round-off."""

from __future__ import annotations

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from equilibrate.errors import SolverError
from equilibrate.solver.equations import Equations, Residual
from equilibrate.solver.krylov import PREFIX, LinearSolver
from equilibrate.solver.null_space import NullSpace

# Row-wise backward errors: what a factorisation and a Krylov method aim at, and the most that
# is accepted when refinement stalls. Storing the solution alone leaves about 1e-16.
_DIRECT_TARGET = 1e-15
_KRYLOV_TARGET = 2e-14
ACCEPTED_ERROR = 1e-12
# A slender body has a tiny residual long before its deflection is right, so a factorisation
# goes on until the next correction would be this small against the solution.
_SETTLED = 1e-13
# If the corrections stall above this share of the solution, the matrix is too ill-conditioned.
_UNSETTLED = 1e-6
# The most that one Krylov solve is asked to gain; its recurrences drift beyond that.
_KRYLOV_GAIN = 1e-10
# The Krylov method measures a norm, and the worst row falls more slowly than that.
_KRYLOV_MARGIN = 0.2
_MOST_STEPS = 60
_LEAST_PROGRESS = 0.8


def refine(
    equations: Equations,
    null_space: NullSpace,
    solver: LinearSolver,
    u: fem.Function,
    p: fem.Function,
) -> np.ndarray:
    """Solve the equations into `u` and `p`, and return the vector of unknowns."""
    unknowns = null_space.orthogonal(equations.prescribed)
    weight = np.divide(1.0, solver.scale, out=np.zeros_like(unknowns), where=equations.free)
    target = _DIRECT_TARGET if solver.is_direct else _KRYLOV_TARGET
    loosened = _is_loosened(solver)
    last_error = last_change = change = np.inf
    for step in range(_MOST_STEPS + 1):
        equations.assign(u, p, unknowns)
        values, scale = equations.residual(u, p)
        values = null_space.balanced(values)
        error = equations.largest(Residual(values, scale).relative())
        if error == np.inf:
            raise SolverError(
                "The linear solver returned NaN or infinity. Check petsc_options, and that the "
                "data are within the range of floating-point numbers."
            )
        if error == 0 or (loosened and step == 1):
            return unknowns
        settling = solver.is_direct and (
            step < 2
            or _SETTLED * last_change < change**2 < (_LEAST_PROGRESS * last_change) * change
        )
        improving = error > target and (step < 2 or error < _LEAST_PROGRESS * last_error)
        if step == _MOST_STEPS or not (settling or improving):
            break
        if not (solver.is_direct or loosened):
            solver.ksp.setTolerances(rtol=max(_KRYLOV_MARGIN * target / error, _KRYLOV_GAIN))
        correction = null_space.orthogonal(solver.solve(values))
        unknowns = unknowns + correction
        size = equations.largest(weight * unknowns)
        last_error, last_change = error, change
        change = equations.largest(weight * correction) / size if size else 0.0
    if error > ACCEPTED_ERROR or (solver.is_direct and change > _UNSETTLED):
        raise SolverError(
            f"The linear solve is inaccurate: after {step} steps of refinement the relative "
            f"residual is {error:.1e} and the last correction {change:.1e} of the solution. Remove "
            "petsc_options, if any; otherwise the body is too slender, or its cells too flat or "
            "its materials too different, for double precision."
        )
    return unknowns


def _is_loosened(solver: LinearSolver) -> bool:
    """Whether the user's options ask for less than round-off."""
    options = PETSc.Options(PREFIX)
    tolerance = max(options.getReal(name, 0.0) for name in ("ksp_rtol", "ksp_atol"))
    return not solver.is_direct and tolerance > ACCEPTED_ERROR
