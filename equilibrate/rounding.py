"""Bounds as text. They are rounded up, so that the printed figure is a bound too."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, Context, Decimal


def rounded_up(value: float, digits: int) -> Decimal:
    """The least number of so many significant digits that is not below `value`."""
    return Context(digits, ROUND_CEILING).create_decimal(repr(float(value)))


def percent(bound: float | None, digits: int = 2) -> str:
    """A relative bound in per cent."""
    if bound is None or not math.isfinite(bound):
        return "infinite"
    value = (100 * rounded_up(bound, digits)).normalize()
    return f"{value:f}%" if not value or -4 <= value.adjusted() < 6 else f"{value:e}%"


def absolute(bound: float | None) -> str:
    """A bound with four digits."""
    return "infinite" if bound is None else f"{float(rounded_up(bound, 4)):.3e}"
