"""Ready-made problems, their exact solutions where known, and the true error against them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from equilibrate.examples.exact import (
    ExactSolution,
    kirsch_solution,
    l_shape_exponent,
    l_shape_solution,
    lame_solution,
    smooth_solution,
)
from equilibrate.examples.measures import true_error, value_at
from equilibrate.examples.problems import (
    cook,
    cook_3d,
    cook_plane_stress,
    inclusion,
    kirsch,
    l_shape,
    lame,
    nafems_le1,
    smooth,
)
from equilibrate.model import Problem


class Example(NamedTuple):
    """An entry of `CATALOGUE`: `adapt(build(comm=comm), **settings)` runs it."""

    build: Callable[..., Problem]
    description: str
    settings: dict[str, Any]


CATALOGUE = {
    "cook": Example(cook, "Cook's membrane, incompressible, as in the paper", {"max_steps": 14}),
    "cook_3d": Example(cook_3d, "Cook's membrane as a thick plate", {"tolerance": 0.05}),
    "cook_plane_stress": Example(
        cook_plane_stress, "the classical Cook's membrane in plane stress", {"tolerance": 0.01}
    ),
    "smooth": Example(smooth, "a smooth exact solution on a square", {"tolerance": 0.01}),
    "l_shape": Example(l_shape, "a singular exact solution on an L-shape", {"tolerance": 0.01}),
    "nafems_le1": Example(nafems_le1, "the elliptic membrane NAFEMS LE1", {"tolerance": 0.005}),
    "kirsch": Example(kirsch, "a plate with a hole under tension", {"tolerance": 0.005}),
    "lame": Example(lame, "a thick cylinder under inner pressure", {"tolerance": 0.005}),
    "inclusion": Example(inclusion, "a block with a stiff inclusion", {"tolerance": 0.01}),
}

__all__ = [
    "CATALOGUE",
    "ExactSolution",
    "Example",
    "cook",
    "cook_3d",
    "cook_plane_stress",
    "inclusion",
    "kirsch",
    "kirsch_solution",
    "l_shape",
    "l_shape_exponent",
    "l_shape_solution",
    "lame",
    "lame_solution",
    "nafems_le1",
    "smooth",
    "smooth_solution",
    "true_error",
    "value_at",
]
