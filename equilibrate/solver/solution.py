"""A discrete solution, from `solve` or from the user's own solver."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from equilibrate.errors import InputError
from equilibrate.model import Loads, Problem, project_loads
from equilibrate.solver import elements, nodal
from equilibrate.solver.cell_fields import Fields, cell_chunks, cell_fields, energy
from equilibrate.solver.diagnosis import diagnose
from equilibrate.solver.reactions import support_reactions
from equilibrate.solver.wrapping import checked_functions


class Solution:
    """A displacement u and a pressure p = lambda div u, with sigma = 2 mu eps(u) + p I.

    Construction is collective, and so is the first use of each derived quantity.

    Args:
        problem: The problem that they solve.
        u: A continuous Lagrange function of degree k+1 >= 2.
        p: A Lagrange function of degree k or less, continuous or not. None stands for
            lambda div u. Parts of a mixed function, `w.sub(0)` and `w.sub(1)`, are copied.

    Attributes:
        degree: The paper's k.
        dofs: The number of unknowns on all ranks, prescribed ones included.
        wrapped: Whether the functions come from another solver than `solve`.
        iterations: The Krylov iterations that `solve` took; 0 for the direct solver.
    """

    def __init__(self, problem: Problem, u: fem.Function, p: fem.Function | None = None) -> None:
        self.problem = problem
        self.u, self.p = checked_functions(problem, u, p)
        self.degree: int = self.u.function_space.ufl_element().degree - 1
        self.wrapped = True
        self.iterations = 0
        spaces = [each.function_space.dofmap for each in (self.u, self.p) if each is not None]
        self.dofs: int = sum(each.index_map.size_global * each.index_map_bs for each in spaces)

    def __repr__(self) -> str:
        cells = self.problem.mesh.topology.index_map(self.problem.dim).size_global
        return f"Solution(degree {self.degree}, {cells:,} cells, {self.dofs:,} dofs)"

    @cached_property
    def loads(self) -> Loads:
        """The projected loads that the solution balances."""
        return project_loads(self.problem, self.degree)

    @cached_property
    def stress(self) -> Any:
        """The stress sigma_h = 2 mu eps(u) + p I, as a UFL expression."""
        pressure = self._modulus("lmbda") * ufl.div(self.u) if self.p is None else self.p
        shear = 2 * self._modulus("mu") * ufl.sym(ufl.grad(self.u))
        return shear + pressure * ufl.Identity(self.problem.dim)

    @cached_property
    def energy_norm(self) -> float:
        """The root of the integral of 2 mu |eps(u)|^2 + p^2 / lambda."""
        parts = (
            energy(cells, cell_fields(cells, self.u, self.p, self.degree))
            for cells in cell_chunks(self.problem)
        )
        return math.sqrt(self.problem.mesh.comm.allreduce(sum(parts)))

    @cached_property
    def work(self) -> float:
        """The work of the loads, (f, u) + <g, u>."""
        space = self.u.function_space
        owned = space.dofmap.index_map.size_local * self.problem.dim
        load = nodal.load_vector(self.problem, space, self.loads).ravel()
        return self.problem.mesh.comm.allreduce(float(load[:owned] @ self.u.x.array[:owned]))

    def distance(self, other: Solution) -> float:
        """The energy norm of the difference from a solution of any degree on the same mesh."""
        if not isinstance(other, Solution) or other.problem.mesh is not self.problem.mesh:
            raise InputError("The distance needs a Solution on the same mesh. Solve on this mesh.")
        degree = max(self.degree, other.degree)
        total = 0.0
        for cells in cell_chunks(self.problem):
            their_cells = cells._replace(lmbda=other.problem.cell_material.lmbda[cells.rows])
            mine = cell_fields(cells, self.u, self.p, degree)
            theirs = cell_fields(their_cells, other.u, other.p, degree)
            gap = Fields(mine.strain - theirs.strain, mine.pressure - theirs.pressure)
            total += energy(cells, gap)
        return math.sqrt(self.problem.mesh.comm.allreduce(total))

    def reactions(self) -> list[tuple[int, np.ndarray]]:
        """For each `Fixed`, its index in `problem.boundary` and its force f8[d] on the body."""
        return support_reactions(self.problem, self.u, self.p, self.loads)

    def diagnosis(self) -> str:
        """Why the functions do not solve the discrete problem, or "" if they do to round-off."""
        return diagnose(self.problem, self.u, self.p, self.loads, self.wrapped)

    def _modulus(self, name: str) -> fem.Constant | fem.Function:
        """mu or lambda as a coefficient, so that forms need no compiling for a new value."""
        problem = self.problem
        if len(problem.materials) == 1:
            return fem.Constant(problem.mesh, getattr(problem.materials[0], name))
        modulus = fem.Function(fem.functionspace(problem.mesh, ("DG", 0)), name=name)
        nodes = elements.cell_nodes(modulus.function_space)[:, 0]
        modulus.x.array[nodes] = getattr(problem.cell_material, name)
        modulus.x.scatter_forward()
        return modulus
