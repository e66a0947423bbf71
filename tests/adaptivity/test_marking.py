import numpy as np
import pytest
from dolfinx import fem
from model_meshes import box, cell_set

from equilibrate import InputError, mark


def indicators(mesh, values):
    function = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    function.x.array[function.function_space.dofmap.list.ravel()] = values
    return function


@pytest.mark.parametrize("seed", range(30))
def test_the_set_is_the_smallest_that_holds_the_share(seed):
    random = np.random.default_rng(seed)
    values = random.lognormal(sigma=3, size=72) if seed % 2 else random.integers(0, 4, 72)
    theta, scale = random.uniform(0.01, 0.999), 10.0 ** random.integers(-200, 200)
    marked = mark(indicators(box(6, 6, seed=seed), scale * values), theta)
    running = np.cumsum(np.sort(values)[::-1] ** 2)
    count = np.searchsorted(running, theta**2 * running[-1]) + 1
    assert len(marked) == count
    assert (values[marked] ** 2).sum() == pytest.approx(running[count - 1])


def test_ties_up_to_round_off_are_decided_by_position():
    chosen = []
    for seed in range(4):
        mesh = box(4, 4, seed=seed)
        noise = 1e-11 * np.random.default_rng(seed).normal(size=32)
        chosen.append(cell_set(mesh, mark(indicators(mesh, 1 + noise), 0.5)))
    assert len(chosen[0]) == 8
    assert all(each == chosen[0] for each in chosen)


def test_the_ends_of_the_range():
    mesh, values = box(2, 1), [1e-30, 0, 1, 0.5]
    assert list(mark(indicators(mesh, values), 1)) == [0, 2, 3]
    assert list(mark(indicators(mesh, values), 1e-300)) == [2]
    assert list(mark(indicators(mesh, 0), 0.5)) == []


def test_faulty_arguments():
    mesh = box(1, 1)
    for function, theta, message in [
        *((indicators(mesh, 1), theta, "theta is") for theta in (0, 1.1, np.nan, "0.5")),
        (indicators(mesh, [1, np.nan]), 0.5, "NaN"),
        (indicators(mesh, [1, -1]), 0.5, "negative"),
        (fem.Function(fem.functionspace(mesh, ("P", 1))), 0.5, "DG0"),
        (np.ones(2), 0.5, "DG0"),
    ]:
        with pytest.raises(InputError, match=message):
            mark(function, theta)
