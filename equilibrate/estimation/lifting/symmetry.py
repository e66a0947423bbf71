"""The pointwise symmetric stress sigma^S: same divergence and tractions as sigma^R."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy import ndarray

from equilibrate.estimation.lifting import alfeld, spaces
from equilibrate.estimation.lifting.condensation import Condenser
from equilibrate.estimation.lifting.evaluation import SplitField
from equilibrate.estimation.lifting.minimise import Minimiser, Task, blocks, minimise
from equilibrate.patches import simplex
from equilibrate.reconstruction import EquilibratedStress

# The compliance of an incompressible material ignores pressure. The patch problems give it at
# least this weight to stay definite; the bound itself is measured with the true one.
_LEAST_PRESSURE_WEIGHT = 1e-3


@cache
def _condenser(dim: int, degree: int) -> Condenser:
    return Condenser(spaces.stress_space(dim, degree), dim)


def compliance_root(
    jacobians: ndarray, volumes: ndarray, mu: ndarray, pressure: ndarray
) -> ndarray:
    """L with |L field|^2 = (A sigma, sigma) on each cell; `pressure` is 1 - vartheta."""
    dim = jacobians.shape[1]
    weights = volumes / ((dim + 1) * 2 * mu)
    pushed = spaces.congruence(jacobians, jacobians, spaces.stress_components(dim))
    pushed[:, 0] *= np.sqrt(pressure)[:, None]
    return np.sqrt(weights)[:, None, None] * pushed


def symmetric_stress(stress: EquilibratedStress, sweeps: int) -> tuple[Minimiser, SplitField]:
    """Minimise |sigma^S - sigma_h|_A^2, which is the minimiser's energy. Collective."""
    near, fields, degree = stress.near, stress.fields, stress.solution.degree
    jacobians = near.jacobians(slice(None))
    inverses, determinants = near.inverse_jacobians()
    volumes, mu, pressure = near.extended(
        np.column_stack([fields.volumes, fields.mu, fields.pressure_weight()])
    ).T
    data = np.empty((len(near.cells), *stress.correction.shape[1:]))
    for cells in blocks(near.owned_cells, data[:1].size or 1):
        rows = inverses[cells, None] @ stress.correction[cells]
        data[cells] = (inverses[cells] @ rows.reshape(len(rows), near.dim, -1)).reshape(rows.shape)

    def root(cells: ndarray | slice, definite: bool) -> ndarray:
        weight = np.maximum(pressure[cells], _LEAST_PRESSURE_WEIGHT if definite else 0)
        return compliance_root(jacobians[cells], volumes[cells], mu[cells], weight)

    to_reference = inverses / determinants[:, None, None]
    task = Task(degree, _condenser(near.dim, degree + 1), near.fill(data), to_reference, root)
    found = minimise(near, stress.patches, task, sweeps)

    def coefficients(cells: ndarray) -> ndarray:
        field = task.field(cells, found.nodal) + found.bubbles[cells] @ task.space.from_bubbles
        field = field.reshape(
            len(cells), task.space.components, field.shape[1] // task.space.components
        )
        maps = jacobians[cells, None]
        components = maps @ spaces.stress_components(near.dim) @ maps.swapaxes(2, 3)
        embed = alfeld.split(near.dim, degree + 1).embed[:, : simplex.modes(near.dim, degree)]
        return np.einsum("csij,csm->cijm", components, field) + fields.stress[cells] @ embed.T

    return found, SplitField(near, degree + 1, coefficients)
