"""How kernels are compiled, cached and specialised."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.extending import overload

# NaN and infinity keep their meaning: lambda may be infinite.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "arcp", "nsz"}, "error_model": "numpy"}


@cache
def _digest(folder: Path) -> str:
    """Numba notices a change in a kernel's own file only, and would run stale machine code.

    Kernels call steps from their own folder and from this one, so these go into the cache key.
    """
    here = Path(__file__).parent
    sources = [path.read_bytes() for place in (here, folder) for path in sorted(place.glob("*.py"))]
    steps = [source for source in sources if b"@step" in source or b"@inlined" in source]
    return hashlib.sha256(b"".join(steps)).hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop that Python calls, cached on disk. It cannot allocate arrays."""
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    # Without Numba's runtime, handing arrays to a step costs no reference counting.
    return numba.njit(cache=True, _nrt=False, **_OPTIONS)(function)


def step(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. It is cached with its callers."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(
        function
    )


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a step that is too short to pay for a call."""
    return numba.njit(
        _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS
    )(function)


def constant(size: int) -> tuple[tuple[()], ...]:
    """Move a size into a type, so that loops over `count(size)` are unrolled."""
    return ((),) * size


def count(size: Any) -> int:
    """The value of a size that is either a plain integer or made by `constant`."""
    return len(size) if isinstance(size, tuple) else size


@overload(count, jit_options={"forceinline": True}, strict=False)
def _compiled_count(size: Any) -> Callable[[Any], int]:
    if isinstance(size, numba.types.BaseTuple):
        return lambda size: len(size)
    return lambda size: size
