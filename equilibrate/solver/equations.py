"""The Taylor-Hood equations and their residual.

    (2 mu eps(u), eps(v)) + (p, div v) = (f, v) + <g, v>,      (div u - p / lambda, q) = 0

A vector of unknowns holds a rank's own displacements, node by node, and then its own pressures.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from dolfinx import fem
from mpi4py import MPI

from equilibrate.model import Loads, Problem
from equilibrate.solver import elements, nodal
from equilibrate.solver.cell_fields import (
    Cells,
    cell_chunks,
    cell_fields,
    compliance,
    nodal_forces,
    nodal_values,
)
from equilibrate.solver.pressure_space import PressureSpace

# Where the solution dies away, round-off from elsewhere is all that is left. A cell's terms
# count as at least this share of the largest ones, in the units of the energy norm.
_QUIETEST_CELL = 1e-4


class Residual(NamedTuple):
    """Right side minus left side of each equation, and the size of its terms, |K| |x| + |b|."""

    values: np.ndarray
    scale: np.ndarray

    def relative(self) -> np.ndarray:
        """The row-wise backward error."""
        return np.abs(self.values) / np.maximum(self.scale, np.finfo(np.float64).tiny)


class Equations:
    """The discrete problem on a given displacement space.

    Attributes:
        degree: The paper's k.
        pressures: The pressure's unknowns.
        split: The number of owned displacement unknowns, which is where the pressures start.
        size: The number of unknowns on all ranks, prescribed ones included.
        load: The right side.
        free: Which unknowns are not prescribed. The pressure is prescribed where lambda = 0.
        prescribed: The values of the others, and zero for the free ones.
    """

    def __init__(self, problem: Problem, space: fem.FunctionSpace, loads: Loads) -> None:
        self.problem, self.space, self.loads = problem, space, loads
        self.comm = problem.mesh.comm
        self.degree: int = space.ufl_element().degree - 1
        self.pressures = PressureSpace(problem, self.degree)
        self.split: int = space.dofmap.index_map.size_local * problem.dim
        fixed, values = nodal.supports(problem, space)
        self.free = self.join(~fixed, self.pressures.mean(problem.cell_material.lmbda > 0) > 0)
        self.prescribed = self.join(values, np.zeros(self.pressures.size))
        self.load = self.join(
            nodal.load_vector(problem, space, loads), np.zeros(self.pressures.size)
        )
        self.size: int = self.comm.allreduce(len(self.free))
        self._chunks = list(cell_chunks(problem))

    def join(self, nodal_part: np.ndarray, pressure_part: np.ndarray) -> np.ndarray:
        """A vector of unknowns from values [local nodes, d] and those of the owned pressures."""
        return np.concatenate([nodal_part.ravel()[: self.split], pressure_part])

    def largest(self, values: np.ndarray) -> float:
        """The largest absolute value on any rank; infinite if there is a NaN."""
        local = float(np.abs(values).max(initial=0))
        return self.comm.allreduce(np.inf if np.isnan(local) else local, MPI.MAX)

    def assign(self, u: fem.Function, p: fem.Function, unknowns: np.ndarray) -> None:
        """Copy a vector of unknowns into the two functions."""
        u.x.array[: self.split] = unknowns[: self.split]
        u.x.scatter_forward()
        self.pressures.assign(p, unknowns[self.split :])

    def residual(self, u: fem.Function, p: fem.Function | None) -> Residual:
        """The residual of the equations of all free unknowns, and zero for the others.

        It is formed from each cell's stress, so its rounding errors balance on each cell. Those
        of an assembled matrix do not, and act on a slender body like a spurious load.
        """
        nodes, dim = elements.cell_nodes(self.space).T, self.problem.dim
        element = self.space.ufl_element()
        tests = elements.moments(self.pressures.broken.ufl_element(), self.degree)[0]
        forces = np.empty((dim + 1, *nodes.shape))
        dilations = np.empty((2, *self.pressures.columns.shape))
        scales = [self._stress_scale(cells, u, p) for cells in self._chunks]
        peaks = [(s * np.sqrt(c.measure / c.mu)).max() for s, c in zip(scales, self._chunks)]
        floor = _QUIETEST_CELL * self.largest(np.array(peaks))
        for cells, scale in zip(self._chunks, scales):
            fields = cell_fields(cells, u, p, self.degree)
            forces[:dim, :, cells.rows] = nodal_forces(cells, fields.stress(cells), element)
            bulk = compliance(cells.lmbda) * fields.pressure
            dilations[0, cells.rows] = ((np.trace(fields.strain) - bulk) * cells.measure).T @ tests

            scale = scale + floor * np.sqrt(cells.mu / cells.measure)
            forces[dim, :, cells.rows] = (
                scale * cells.measure * np.abs(cells.inverse).max(axis=(0, 1))
            )
            strain = scale / (2 * cells.mu) + np.abs(bulk).max(axis=0)
            dilations[1, cells.rows] = np.outer(
                strain * cells.measure, np.linalg.norm(tests, axis=0)
            )
        sums = nodal.add_at_nodes(self.space, nodes, forces)
        left = self.join(sums[:, :dim], self.pressures.add_up(dilations[0]))
        size = self.join(np.repeat(sums[:, dim], dim), self.pressures.add_up(dilations[1]))
        return Residual((self.load - left) * self.free, size + np.abs(self.load))

    def _stress_scale(self, cells: Cells, u: fem.Function, p: fem.Function | None) -> np.ndarray:
        """The stress on each cell if none of its terms cancelled."""
        slope = (self.degree + 1) ** 2 * np.abs(cells.inverse).max(axis=(0, 1))
        gradient = slope * np.abs(nodal_values(u, cells)).max(axis=(0, 1))
        if p is None:
            return (2 * cells.mu + cells.lmbda) * gradient
        return 2 * cells.mu * gradient + np.abs(nodal_values(p, cells)).max(axis=(0, 1))
