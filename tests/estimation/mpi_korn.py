"""The Korn bounds on three ranks, on two of the three, and on one alone."""

import warnings

import equilibrate as eq
import korn_cases
import numpy as np
from mpi4py import MPI


def values(case, **options):
    bounds = korn_cases.bounds(eq.solve(case(**options)))
    assert all(bound.guaranteed for bound in bounds), (case.__name__, options, bounds)
    return [bound.value for bound in bounds]


for case in (korn_cases.layers, korn_cases.slit, korn_cases.cubic_boundary_data):
    alone = values(case, comm=MPI.COMM_SELF)
    for options in ({"ranks": 2}, {"ranks": 3, "ghosted": True}):
        np.testing.assert_allclose(values(case, **options), alone, rtol=1e-6, err_msg=case.__name__)

with warnings.catch_warnings():
    warnings.simplefilter("ignore", RuntimeWarning)
    assert "(0.5, 0.5)" in korn_cases.bounds(eq.solve(korn_cases.hinged()))[0].reason
print("korn agrees")
