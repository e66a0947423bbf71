"""A case's names, numbers and formulas, matched against its mesh."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from equilibrate.errors import InputError
from equilibrate.io.case.content import Content, Entry, Scalar, material_of, material_place
from equilibrate.io.case.document import Complaints
from equilibrate.io.formula import AXES, Formula, Predicate
from equilibrate.io.mesh.groups import UNTAGGED, Tagging
from equilibrate.io.mesh.load import LoadedMesh
from equilibrate.io.text import did_you_mean, fold, listing, quote
from equilibrate.model import Material

# How far, over the mesh's extent, a vertex may miss `==`, `<=` and `>=`. It covers coordinates
# written with nine digits, and stays below the finest cells (1e-7 of the extent).
_SLACK = 1e-8


@dataclass(frozen=True)
class Binding:
    """The material by cell tag, the facet tags of each entry, and the predicates' slack."""

    material: Material | dict[int, Material]
    tags: list[tuple[int, ...]]
    slack: float


def bind(content: Content, mesh: LoadedMesh, log: Complaints) -> Binding:
    dim, slack = mesh.simplices.dim, _SLACK * mesh.simplices.extent
    material = _material(content, mesh, log)
    tags: list[tuple[int, ...]] = [()] * len(content.boundary)
    for index, entry in enumerate(content.boundary):
        if isinstance(entry.where, Predicate):
            with log.at(f"{entry.place} where"):
                _check_predicate(entry.where, mesh, slack)
        else:
            tags[index] = _facet_tags(entry, mesh, log)
        with log.at(f"{entry.place} {entry.kind}"):
            _check_dimension(entry.value, dim)
    if content.body_force is not None:
        with log.at("[load] body_force"):
            _check_dimension(content.body_force, dim)
    return Binding(material, tags, slack)


def _check_dimension(value: Scalar | list[Scalar] | dict[str, Scalar], dim: int) -> None:
    if isinstance(value, list) and len(value) != dim:
        raise InputError(f"it has {len(value)} components, but the mesh is {dim}D. Give {dim}.")
    if isinstance(value, dict) and "z" in value and dim == 2:
        raise InputError("it fixes z, but the mesh is 2D. Use x and y.")
    if isinstance(value, list | dict):
        for part in value.values() if isinstance(value, dict) else value:
            _check_dimension(part, dim)
    elif isinstance(value, Formula) and "z" in value.axes and dim == 2:
        raise InputError(f"{quote(value.text)} uses z, but the mesh is 2D. Use x and y.")


def _check_predicate(where: Predicate, loaded: LoadedMesh, slack: float) -> None:
    mesh = loaded.simplices
    _check_dimension(where, mesh.dim)
    where.slack = slack
    if not where(mesh.points.T)[mesh.facets[mesh.exterior]].all(axis=1).any():
        box = zip(AXES, mesh.points.min(axis=0), mesh.points.max(axis=0), strict=False)
        spans = ", ".join(f"{axis} from {low:.9g} to {high:.9g}" for axis, low, high in box)
        raise InputError(
            f"{quote(where.text)} selects nothing: it must hold at all corners of a boundary "
            f"facet. The mesh has {spans}."
        )


def _facet_tags(entry: Entry, mesh: LoadedMesh, log: Complaints) -> tuple[int, ...]:
    assert isinstance(entry.where, list)
    interior = set(np.unique(mesh.boundaries.values[~mesh.simplices.exterior]).tolist())
    tags: set[int] = set()
    for group in entry.where:
        with log.at(f"{entry.place} on"):
            own = _look_up(group, "boundary", mesh)
            if interior.intersection(own):
                raise InputError(
                    f"{quote(group)} has facets inside the body, where no condition can act. "
                    "Choose a group on the outer boundary, or select facets with 'where'."
                )
            tags.update(own)
    return tuple(sorted(tags))


def _material(
    content: Content, mesh: LoadedMesh, log: Complaints
) -> Material | dict[int, Material]:
    materials = {region: material_of(constants) for region, constants in content.materials.items()}
    if mesh.simplices.dim == 3 and any(each.plane_stress for each in materials.values()):
        log.add("[material] plane_stress", "this is a 2D model, but the mesh is 3D. Leave it out.")
    if None in materials:
        return materials[None]
    owner: dict[int, str | None] = {}
    matched = 0
    for region, material in materials.items():
        with log.at(material_place(region)):
            for tag in _look_up(str(region), "region", mesh):
                if materials[owner.setdefault(tag, region)] != material:
                    raise InputError(
                        f"its cells overlap those of {material_place(owner[tag])}, which has "
                        "other constants. Give each cell one material."
                    )
            matched += 1
    bare = [label for label, tags in mesh.regions.groups.items() if set(tags) - set(owner)]
    if bare and matched == len(materials):
        # A group that has some cells with a material is the less likely omission.
        bare = [label for label in bare if not owner.keys() & mesh.regions.groups[label]] or bare
        names = [label.name or label.number for label in bare]
        zero = " Region 0 is the cells in no group." if UNTAGGED in names else ""
        log.add(
            "[material]",
            f"no material is given for the region {listing(names)}. Add a [material.REGION] "
            f"table.{zero}",
        )
    return {tag: materials[region] for tag, region in owner.items()}


def _look_up(group: str | int, noun: str, mesh: LoadedMesh) -> tuple[int, ...]:
    taggings = {"boundary": mesh.boundaries, "region": mesh.regions}
    tagging = taggings.pop(noun)
    if tags := _find(group, tagging):
        return tags
    for name, reason in mesh.ignored.items():
        if fold(name) == fold(str(group)):
            raise InputError(f"{quote(group)} is not a {noun}: {reason}. {_choices(noun, tagging)}")
    other, other_tagging = taggings.popitem()
    if _find(group, other_tagging):
        raise InputError(f"{quote(group)} is a {other}, not a {noun}. {_choices(noun, tagging)}")
    hint = did_you_mean(str(group), tagging.by_name)
    raise InputError(f"the mesh has no {noun} {quote(group)}.{hint} {_choices(noun, tagging)}")


def _find(group: str | int, tagging: Tagging) -> tuple[int, ...]:
    """The tags of a group by exact name, else by name in any letter case, else by number."""
    names = tagging.by_name
    if isinstance(group, str):
        if group in names:
            return names[group]
        alike = [name for name in names if fold(name) == fold(group)]
        if len(alike) > 1:
            raise InputError(f"{quote(group)} could be any of {listing(alike)}. Spell it exactly.")
        if alike:
            return names[alike[0]]
    return {str(key): tags for key, tags in tagging.by_number.items()}.get(str(group).strip(), ())


def _choices(noun: str, tagging: Tagging) -> str:
    if tagging.groups:
        return f"Choose from {listing(label.name or label.number for label in tagging.groups)}."
    cure = "select facets with 'where'" if noun == "boundary" else "give one [material] table"
    return f"The file defines none, so {cure}."
