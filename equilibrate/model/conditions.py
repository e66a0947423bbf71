"""Boundary conditions, as the user states them.

`where` is a facet tag, a sequence of tags, or a predicate on coordinates f8[3, n] that selects
the boundary facets whose vertices all satisfy it. A `value` is numbers, a UFL expression, or a
callable from coordinates f8[3, n] to values f8[components, n].
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from equilibrate.errors import InputError
from equilibrate.model.tags import as_tags, is_integer

Where = int | Sequence[int] | Callable[[np.ndarray], Any]


@dataclass(frozen=True, eq=False)
class Fixed:
    """A prescribed displacement, zero by default.

    `components=(0,)` prescribes the x component alone: a roller or a symmetry plane. `value` is
    then a whole vector, whose other components are not used, or has one entry for each of
    `components`.
    """

    where: Where
    value: Any = None
    components: Sequence[int] | None = None

    def __post_init__(self) -> None:
        _check_where(self)
        if self.components is None:
            return
        given: Any = self.components
        chosen = tuple(given) if np.iterable(given) else (given,)
        valid = all(is_integer(each) and 0 <= each < 3 for each in chosen)
        if not chosen or not valid or len(set(chosen)) < len(chosen):
            raise InputError(
                f"Fixed has components={given!r}. Give different numbers out of 0 (x), 1 (y) "
                "and 2 (z), or None for all."
            )
        object.__setattr__(self, "components", tuple(int(each) for each in chosen))


@dataclass(frozen=True, eq=False)
class Traction:
    """A force for each unit of boundary. Tractions and pressures on the same facet add up."""

    where: Where
    value: Any

    def __post_init__(self) -> None:
        _check_where(self)


@dataclass(frozen=True, eq=False)
class Pressure:
    """The traction `-value * n`, with n the outward normal."""

    where: Where
    value: Any

    def __post_init__(self) -> None:
        _check_where(self)


Condition = Fixed | Traction | Pressure


def as_conditions(boundary: Any, dim: int) -> list[Condition]:
    """A problem's `boundary` argument as a list of conditions that fit the dimension."""
    conditions = list(boundary) if np.iterable(boundary) else [boundary]
    for index, condition in enumerate(conditions):
        if not isinstance(condition, Condition):
            raise InputError(
                f"boundary[{index}] is a {type(condition).__name__}. Give a list of Fixed, "
                "Traction and Pressure, which may be empty."
            )
        if max(fixed_components(condition, dim), default=0) >= dim:
            raise InputError(
                f"{label(conditions, index)} fixes component 2 (z), but the mesh is 2D. "
                "Use components 0 and 1."
            )
    return conditions


def fixed_components(condition: Condition, dim: int) -> list[int]:
    """The components of the displacement that a condition prescribes."""
    if not isinstance(condition, Fixed):
        return []
    return list(range(dim) if condition.components is None else condition.components)


def label(boundary: Sequence[Condition], index: int) -> str:
    """How messages refer to a condition."""
    return f"boundary[{index}] ({type(boundary[index]).__name__})"


def _check_where(condition: Condition) -> None:
    if not callable(condition.where):
        as_tags(condition.where, f"The place of {type(condition).__name__}, if not a predicate,")
