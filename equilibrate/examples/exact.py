"""Exact solutions, as UFL expressions of the coordinates."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import ufl
from dolfinx.mesh import Mesh
from scipy.optimize import brentq

from equilibrate.model import Material

# The L-shape's re-entrant sides lie at this angle on either side of its axis of symmetry, and
# that axis at the same angle from the x axis.
_HALF_OPENING = 3 * math.pi / 4


class ExactSolution(NamedTuple):
    """Displacement, pressure p = lambda div u and stress.

    `singular_point` is the mesh vertex at which the stress is infinite, if there is one.
    """

    u: Any
    p: Any
    stress: Any
    singular_point: tuple[float, ...] | None = None


def smooth_solution(mesh: Mesh, material: Material) -> ExactSolution:
    """A vortex plus a swelling that fades as lambda grows; zero on the unit square's or cube's rim.

    With b the product of sin(pi x_i): u = curl(b^2) / pi + mu / (mu + lambda) * b * (1, ..., 1).
    """
    x, dim = ufl.SpatialCoordinate(mesh), mesh.geometry.dim
    bubble = math.prod(ufl.sin(math.pi * x[i]) for i in range(dim))
    ones = ufl.as_vector([1.0] * dim)
    vortex = ufl.curl(bubble**2 if dim == 2 else bubble**2 * ones) / math.pi
    share = _compressibility(material)
    p = material.mu * (1 - share) * ufl.div(bubble * ones)
    return _with_stress(material, vortex + share * bubble * ones, p)


def l_shape_exponent(material: Material, clamped: bool = True) -> float:
    """The alpha with u ~ r^alpha at a re-entrant right angle with clamped or free sides.

    It is the least positive root of c sin(2 alpha omega) + alpha sin(2 omega), omega = 3 pi / 4,
    where c is Kolosov's constant for clamped sides and 1 for free ones.
    """
    factor = _kolosov(material) if clamped else 1.0

    def residual(alpha: float) -> float:
        return factor * math.sin(2 * alpha * _HALF_OPENING) + alpha * math.sin(2 * _HALF_OPENING)

    return brentq(residual, 0.5, 2 / 3, xtol=1e-16)


def l_shape_solution(mesh: Mesh, material: Material, clamped: bool = True) -> ExactSolution:
    """The strongest singularity of the L-shape, from complex potentials proportional to z^alpha."""
    x = ufl.SpatialCoordinate(mesh)
    alpha, kappa = l_shape_exponent(material, clamped), _kolosov(material)
    cos, sin = math.cos(_HALF_OPENING), math.sin(_HALF_OPENING)
    r = ufl.sqrt(ufl.dot(x, x))
    angle = ufl.atan2(cos * x[1] - sin * x[0], cos * x[0] + sin * x[1])
    # Clamped sides make the antisymmetric mode the strongest, free sides the symmetric one.
    phase = math.pi / 2 if clamped else 0.0
    balance = math.cos(2 * alpha * _HALF_OPENING) * (kappa if clamped else -1.0)

    def direction(turn: Any) -> Any:
        return ufl.as_vector([ufl.cos(turn + _HALF_OPENING), ufl.sin(turn + _HALF_OPENING)])

    u = r**alpha * (
        kappa * direction(alpha * angle + phase)
        - alpha * direction((2 - alpha) * angle - phase)
        - balance * direction(phase - alpha * angle)
    )
    trace = 4 * alpha * r ** (alpha - 1) * ufl.cos((alpha - 1) * angle + phase)
    p = (1 - _compressibility(material)) * trace / 2
    return _with_stress(material, u / (2 * material.mu), p)._replace(singular_point=(0.0, 0.0))


def kirsch_solution(mesh: Mesh, material: Material) -> ExactSolution:
    """An infinite plate with a free hole of radius 1, under unit tension along x."""
    x = ufl.SpatialCoordinate(mesh)
    r, angle, kappa = ufl.sqrt(ufl.dot(x, x)), ufl.atan2(x[1], x[0]), _kolosov(material)
    cos, sin = ufl.cos(angle), ufl.sin(angle)
    u = ufl.as_vector(
        [(kappa + 1) * (r + 2 / r) * cos, ((kappa - 3) * r + 2 * (1 - kappa) / r) * sin]
    )
    u += 2 * (1 / r - 1 / r**3) * ufl.as_vector([ufl.cos(3 * angle), ufl.sin(3 * angle)])
    trace = 1 - 2 * ufl.cos(2 * angle) / r**2
    p = (1 - _compressibility(material)) * trace / 2
    return _with_stress(material, u / (8 * material.mu), p)


def lame_solution(mesh: Mesh, material: Material) -> ExactSolution:
    """A cylinder with radii 1 and 2 under unit inner pressure."""
    x, share = ufl.SpatialCoordinate(mesh), _compressibility(material)
    u = (share + 4 / ufl.dot(x, x)) * x / (6 * material.mu)
    return _with_stress(material, u, ufl.as_ufl((1 - share) / 3))


def _compressibility(material: Material) -> float:
    """mu / (mu + lambda), which stays finite in the incompressible limit."""
    return material.mu / (material.mu + material.lmbda)


def _kolosov(material: Material) -> float:
    return 1 + 2 * _compressibility(material)


def _with_stress(material: Material, u: Any, p: Any) -> ExactSolution:
    stress = 2 * material.mu * ufl.sym(ufl.grad(u)) + p * ufl.Identity(len(u))
    return ExactSolution(u, p, stress)
