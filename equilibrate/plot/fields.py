"""Finite element fields and stresses as arrays of values, for pictures and result files."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from dolfinx import fem

if TYPE_CHECKING:
    from equilibrate.model import Problem
    from equilibrate.solver import Solution


def evaluate(function: fem.Function, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A Lagrange function inside the given cells: f8[cells, q, components].

    Args:
        function: Continuous or not; the value on a cell's boundary is that cell's own.
        cells: Local cell indices.
        points: Reference points, f8[q, d] for all cells alike or f8[cells, q, d].
    """
    space = function.function_space
    dofs = function.x.array.reshape(-1, space.dofmap.index_map_bs)[space.dofmap.list[cells]]
    flat = np.ascontiguousarray(points.reshape(-1, points.shape[-1]))
    table = space.element.basix_element.tabulate(0, flat)
    return table.reshape(*points.shape[:-1], dofs.shape[1]) @ dofs


def raw_stress(solution: Solution) -> fem.Function:
    """The finite element stress, exactly, as a discontinuous Lagrange function."""
    mesh, dim = solution.problem.mesh, solution.problem.dim
    space = fem.functionspace(mesh, ("DG", solution.degree, (dim, dim)))
    stress = fem.Function(space)
    stress.interpolate(fem.Expression(solution.stress, space.element.basix_element.points))
    return stress


def spatial_stress(problem: Problem, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Stresses f8[cells, q, d*d] as full tensors f8[cells, q, 3, 3].

    In 2D, sigma_zz is nu (sigma_xx + sigma_yy) in plane strain, and zero in plane stress.
    """
    dim = problem.dim
    tensor = np.zeros((*values.shape[:2], 3, 3))
    tensor[..., :dim, :dim] = values.reshape(*values.shape[:2], dim, dim)
    if dim == 2:
        ratios = [
            0.0 if each.plane_stress or not each.lmbda else 0.5 / (1 + each.mu / each.lmbda)
            for each in problem.materials
        ]
        ratio = np.array(ratios)[problem.cell_material.index[cells]]
        tensor[..., 2, 2] = ratio[:, None] * (tensor[..., 0, 0] + tensor[..., 1, 1])
    return tensor


def von_mises(tensor: np.ndarray) -> np.ndarray:
    """sqrt(3/2) |dev sym sigma| of tensors f8[..., 3, 3]."""
    deviator = (tensor + np.swapaxes(tensor, -1, -2)) / 2
    deviator -= np.trace(tensor, axis1=-2, axis2=-1)[..., None, None] / 3 * np.eye(3)
    return np.sqrt(1.5 * np.einsum("...ij,...ij->...", deviator, deviator))
