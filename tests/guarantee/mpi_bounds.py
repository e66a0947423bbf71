"""The bound on several ranks: certified there, and equal to that of one rank."""

import sys
import warnings

import equilibrate as eq

import numpy as np
from mpi4py import MPI

from truth_awkward import AWKWARD
from truth_certificate import assert_certified

AGREEMENT = 1e-6
SOLIDS = ["one cell thick", "two held bodies", "rollers that move", "enclosed layers"]
comm = MPI.COMM_WORLD


def compare(name, dim, degree, number):
    """Takes turns with ghost cells, and with leaving the last rank empty."""
    layout = {"ghosted": number % 2 == 1, "ranks": comm.size - (number % 5 == 0)}
    case = AWKWARD[name](dim, frequency=2.0, comm=comm, **layout)
    bound, _ = assert_certified(case, degree)
    if comm.rank == 0:
        alone = AWKWARD[name](dim, frequency=2.0, comm=MPI.COMM_SELF).problem
        expected = eq.upper_bound(eq.estimate(eq.solve(alone, degree)))
        assert abs(bound.value / expected.value - 1) < AGREEMENT, (name, dim, bound, expected)
        assert abs(bound.oscillation - expected.oscillation) < AGREEMENT * expected.value


def stale_ghosts():
    """A shift on one rank changes no strain there, but tears the displacement."""
    solution = eq.solve(AWKWARD["floating"](2, comm=comm).problem)
    solution.u.x.array[:] += comm.rank
    assert not eq.upper_bound(eq.estimate(solution)).guaranteed


def main(share):
    warnings.filterwarnings("ignore", "A body has too few cells")
    cases = [(name, 2, 1 + number % 2) for number, name in enumerate(AWKWARD)]
    cases += [(name, 3, 1) for name in (AWKWARD if share == "all" else SOLIDS)]
    # The runs on two and on three ranks share the cases between them.
    chosen = np.arange(len(cases))[slice(None) if share == "all" else slice(comm.size % 2, None, 2)]
    for turn, number in enumerate(chosen):
        compare(*cases[number], turn)
    stale_ghosts()
    if comm.rank == 0:
        print("ranks agree")


if __name__ == "__main__":
    sys.excepthook = lambda *error: (sys.__excepthook__(*error), comm.Abort(1))
    main(sys.argv[1])
