"""The solve: checks, assembly, the choice of a linear solver, and refinement."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from numbers import Integral
from typing import Any

import numpy as np
from dolfinx import fem

from equilibrate.errors import InputError, SolverError
from equilibrate.model import Problem, project_loads
from equilibrate.solver import elements, solvability
from equilibrate.solver.direct import direct_solver
from equilibrate.solver.equations import Equations
from equilibrate.solver.iterative import iterative_solver
from equilibrate.solver.matrices import assemble_blocks
from equilibrate.solver.null_space import NullSpace
from equilibrate.solver.refinement import refine
from equilibrate.solver.solution import Solution
from equilibrate.solver.stability import check_pressure_is_unique

_METHODS = {"direct": direct_solver, "iterative": iterative_solver}
# By dimension, the most unknowns that are factorised by default, which takes up to about 6 GB.
_DIRECT_LIMIT = {2: 1_500_000, 3: 200_000}
# Up to this multiple of that limit, a factorisation steps in if the iteration fails. It fails
# on thin bodies, whose factors are small.
_FALLBACK_RANGE = 3


def solve(
    problem: Problem,
    degree: int = 1,
    petsc_options: Mapping[str, Any] | None = None,
    method: str = "auto",
) -> Solution:
    """Solve with Taylor-Hood elements, to a residual at round-off. Collective.

    A body that its supports leave free gets the displacement that is L2-orthogonal to its free
    rigid motions, and an enclosed incompressible body a pressure of mean zero.

    Args:
        problem: The problem.
        degree: The paper's k: displacements of degree k+1, pressures of degree k.
        petsc_options: PETSc options without a prefix, laid over those of the method. The blocks
            of the iterative method are `fieldsplit_u_` and `fieldsplit_p_`. With a loose
            `ksp_rtol` or `ksp_atol`, the Krylov method's inexact result is returned as it is.
        method: "direct" (MUMPS), "iterative" (GMRES with multigrid), or "auto", which is direct
            up to 1,500,000 unknowns in 2D and 200,000 in 3D.

    Raises:
        InputError: If the problem has no solution, or Taylor-Hood is singular on its mesh.
        SolverError: If the linear solver fails or stays inaccurate.
    """
    _check_arguments(problem, degree, petsc_options, method)
    options = {name.lstrip("-"): value for name, value in (petsc_options or {}).items()}
    space = elements.lagrange_space(problem.mesh, int(degree) + 1, vector=True)
    equations = Equations(problem, space, project_loads(problem, int(degree)))
    null_space = NullSpace(equations)
    solvability.check_loads_balance(equations, null_space)
    solvability.check_volume_is_kept(problem, null_space.sealed & (null_space.capacity == 0))

    if method != "auto":
        return _solve_by(method, equations, null_space, options)
    size = equations.size / _DIRECT_LIMIT[problem.dim]
    if size > 1 and not _asks_for_factors(options):
        try:
            return _solve_by("iterative", equations, null_space, options)
        except SolverError:
            if options or size > _FALLBACK_RANGE:
                raise
    return _solve_by("direct", equations, null_space, options)


def _solve_by(
    method: str, equations: Equations, null_space: NullSpace, options: Mapping[str, Any]
) -> Solution:
    u, p = fem.Function(equations.space, name="u"), equations.pressures.new_function()
    with ExitStack() as stack:
        blocks = assemble_blocks(equations, stack)
        springs = null_space.springs(blocks.scale)
        solver = _METHODS[method](equations, blocks, springs, options, stack)
        check_pressure_is_unique(equations, blocks, null_space, solver)
        unknowns = refine(equations, null_space, solver, u, p)
        iterations = 0 if solver.is_direct else solver.iterations
    if null_space.capacity.any():
        # In a sealed body with finite lambda, the change of volume sets the constant pressure.
        capacity = np.where(null_space.capacity > 0, null_space.capacity, np.inf)
        constant = solvability.volume_changes(equations) / capacity
        equations.assign(u, p, unknowns + constant[null_space.body] * null_space.modes[-1])
    solution = Solution(equations.problem, u, p)
    solution.loads, solution.wrapped, solution.iterations = equations.loads, False, iterations
    solution.dofs = equations.size
    return solution


def _asks_for_factors(options: Mapping[str, Any]) -> bool:
    return options.get("pc_type") in ("lu", "cholesky") or "pc_factor_mat_solver_type" in options


def _check_arguments(problem: Any, degree: Any, options: Any, method: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}. Give an equilibrate.Problem.")
    if isinstance(degree, bool) or not isinstance(degree, Integral) or int(degree) < 1:
        raise InputError(
            f"degree is {degree!r}. Give a whole number k >= 1: the displacement has degree k+1 "
            "and the pressure degree k."
        )
    if options is not None and not (
        isinstance(options, Mapping) and all(isinstance(name, str) for name in options)
    ):
        raise InputError(
            f'petsc_options is {options!r}. Give a dict such as {{"ksp_monitor": None}}.'
        )
    if method not in ("auto", *_METHODS):
        raise InputError(f'method is {method!r}. Give "auto", "direct" or "iterative".')
