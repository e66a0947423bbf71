"""What a case file says, checked as far as that is possible without the mesh."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from equilibrate.errors import InputError
from equilibrate.io.case.document import Complaints, Table, boolean, integer, number, scalar, string
from equilibrate.io.formula import AXES, Formula, Predicate
from equilibrate.io.text import quote
from equilibrate.model import Material

Scalar = float | Formula

_MATERIAL_KEYS = ("young", "poisson", "mu", "lambda", "plane_stress")
_KINDS = ("displacement", "traction", "pressure")


@dataclass(frozen=True)
class Entry:
    """One [[boundary]] table. A `value` that is a dict fixes the components that it names."""

    place: str
    where: list[str | int] | Predicate
    kind: str
    value: Scalar | list[Scalar] | dict[str, Scalar]

    @property
    def label(self) -> str:
        if isinstance(self.where, Predicate):
            return self.where.text
        return ", ".join(map(str, self.where))


@dataclass(frozen=True)
class Content:
    """A case file's tables. The material under None is that of the whole mesh."""

    mesh_file: str
    materials: dict[str | None, dict[str, Any]]
    boundary: list[Entry]
    body_force: list[Scalar] | None
    settings: dict[str, Any]

    def as_json(self) -> dict[str, Any]:
        """The case in a standard spelling, which would itself be a valid case."""
        boundary = [
            {"where" if isinstance(entry.where, Predicate) else "on": entry.where}
            | {entry.kind: entry.value}
            for entry in self.boundary
        ]
        return _plain(
            {
                "mesh": {"file": self.mesh_file},
                "material": self.materials.get(None, self.materials),
                "boundary": boundary,
                "load": {} if self.body_force is None else {"body_force": self.body_force},
                "adapt": self.settings,
            }
        )


def content_of(document: dict[str, Any], log: Complaints) -> Content:
    """Whatever can be understood of the document; the rest goes to `log`."""
    top = Table("", document, ("mesh", "material", "boundary", "load", "adapt"), log)
    for required in ("mesh", "material", "boundary"):
        if required != "boundary" or "load" not in top:
            top.one_of(required)
    mesh = top.get("mesh", lambda table: Table("[mesh]", table, ("file",), log))
    mesh_file = mesh.get("file", string) if mesh and mesh.one_of("file") else None
    materials = top.get("material", lambda tables: _materials(tables, log))
    boundary = top.get("boundary", lambda tables: _boundary(tables, log))
    load = top.get("load", lambda table: Table("[load]", table, ("body_force",), log))
    body_force = load.get("body_force", _vector) if load else None
    settings = top.get("adapt", lambda table: _settings(table, log))
    return Content(mesh_file or "", materials or {}, boundary or [], body_force, settings or {})


def material_of(constants: dict[str, Any]) -> Material:
    plane_stress = constants["plane_stress"]
    if "young" in constants:
        return Material.from_young(constants["young"], constants["poisson"], plane_stress)
    solid = Material(constants["mu"], constants["lambda"])
    if not plane_stress:
        return solid
    effective = 2 * solid.mu / (1 + 2 * solid.mu / solid.lmbda) if solid.lmbda else 0.0
    return Material(solid.mu, effective, plane_stress=True)


def material_place(region: str | None) -> str:
    return "[material]" if region is None else f"[material.{region}]"


def _materials(tables: Any, log: Complaints) -> dict[str | None, dict[str, Any]]:
    nested = (
        [isinstance(each, dict) for each in tables.values()] if isinstance(tables, dict) else []
    )
    if any(nested) and not all(nested):
        raise InputError(
            "it has both constants and tables of regions. Give one [material] table, or all "
            "constants in each [material.REGION] table."
        )
    by_region = tables if any(nested) else {None: tables}
    materials = {region: _constants(region, table, log) for region, table in by_region.items()}
    if len({constants["plane_stress"] for constants in materials.values()}) > 1:
        log.add("[material]", "only some regions have plane_stress = true. Give it in all or none.")
    return materials


def _constants(region: str | None, content: Any, log: Complaints) -> dict[str, Any]:
    table = Table(material_place(region), content, _MATERIAL_KEYS, log)
    constants: dict[str, Any] = {}
    lame = "mu" in table or "lambda" in table
    if lame and ("young" in table or "poisson" in table):
        log.add(table.place, "give young and poisson, or mu and lambda, but not both kinds.")
    else:
        for key in ("mu", "lambda") if lame else ("young", "poisson"):
            constants[key] = table.get(key, number) if table.one_of(key) else None
    complete = bool(constants) and None not in constants.values()
    constants["plane_stress"] = bool(table.get("plane_stress", boolean))
    if complete:
        with log.at(f"{table.place} {', '.join(list(constants)[:2])}"):
            material_of(constants)
    return constants


def _boundary(tables: Any, log: Complaints) -> list[Entry]:
    converters: dict[str, Callable[[Any], Any]] = {
        "on": _groups,
        "where": lambda text: Predicate(string(text)),
        "traction": _vector,
        "pressure": scalar,
    }
    entries = []
    for count, content in enumerate(tables if isinstance(tables, list) else [tables], 1):
        table = Table(f"[[boundary]] {count}", content, ("on", "where", *_KINDS), log)
        converters["displacement"] = partial(_displacement, f"{table.place} displacement", log)
        selector, kind = table.one_of("on", "where"), table.one_of(*_KINDS)
        where = table.get(selector, converters[selector]) if selector else None
        value = table.get(kind, converters[kind]) if kind else None
        if kind and where is not None and value is not None:
            entries.append(Entry(table.place, where, kind, value))
    return entries


def _groups(value: Any) -> list[str | int]:
    groups = value if isinstance(value, list) else [value]
    if not groups or any(type(group) not in (str, int) for group in groups):
        raise InputError(f"{quote(value)} is not a name, a tag number, or a list of them.")
    return groups


def _vector(value: Any) -> list[Scalar]:
    if not isinstance(value, list) or len(value) not in (2, 3):
        raise InputError(f"{quote(value)} is not a list of 2 or 3 components, such as [0, 1e6].")
    return [scalar(component) for component in value]


def _displacement(place: str, log: Complaints, value: Any) -> list[Scalar] | dict[str, Scalar]:
    if isinstance(value, list):
        return _vector(value)
    if not isinstance(value, dict) or not value:
        raise InputError(f"{quote(value)} is neither a list such as [0, 0] nor a table: {{x = 0}}.")
    table = Table(place, value, AXES, log)
    return {axis: part for axis in AXES if (part := table.get(axis, scalar)) is not None}


def _settings(content: Any, log: Complaints) -> dict[str, Any]:
    converters: dict[str, Callable[[Any], Any]] = {
        "degree": partial(integer, least=1),
        "tolerance": _tolerance,
        "theta": _theta,
        "max_steps": partial(integer, least=0),
        "max_dofs": partial(integer, least=1),
    }
    table = Table("[adapt]", content, list(converters), log)
    return {key: table.get(key, convert) for key, convert in converters.items() if key in table}


def _tolerance(value: Any) -> float:
    if str(value).endswith("%") or not 0 < number(value) < math.inf:
        raise InputError(f"{quote(value)} is not a positive number. Write 0.01 for 1%.")
    return number(value)


def _theta(value: Any) -> float:
    if not 0 < number(value) <= 1:
        raise InputError(f"{quote(value)} is not above 0 and at most 1.")
    return number(value)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, Formula):
        return value.text
    return "inf" if value == math.inf else value
