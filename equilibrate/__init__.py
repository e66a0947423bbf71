"""Guaranteed error bounds and adaptive meshes for linear elasticity with FEniCSx."""

import contextlib
import importlib
from typing import Any

with contextlib.suppress(ImportError):
    import dolfinx_solver  # noqa: F401

__version__ = "0.1.0"

_HOMES = {
    "InputError": "errors",
    "SolverError": "errors",
    "Material": "model",
    "Fixed": "model",
    "Traction": "model",
    "Pressure": "model",
    "Problem": "model",
    "solve": "solver",
    "Solution": "solver",
    "reconstruct": "reconstruction",
    "EquilibratedStress": "reconstruction",
    "estimate": "estimation",
    "Estimate": "estimation",
    "residual_estimate": "estimation",
    "upper_bound": "estimation",
    "Bound": "estimation",
    "adapt": "adaptivity",
    "Step": "adaptivity",
    "mark": "adaptivity",
    "refine": "adaptivity",
    "read_mesh": "io",
}


def __getattr__(name: str) -> Any:
    if name in ("examples", "plot"):
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
