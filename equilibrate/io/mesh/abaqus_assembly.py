"""The instances of an Abaqus model joined into one mesh, with their sets and surfaces."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from equilibrate.io.mesh.abaqus_cards import Card, fields
from equilibrate.io.mesh.raw import (
    Block,
    Floats,
    Indices,
    Label,
    Numbering,
    RawMesh,
    Shape,
    damaged,
    parse_numbers,
    whole,
)

_FACES = {
    Shape.TRIANGLE: (Shape.LINE, {"S1": [0, 1], "S2": [1, 2], "S3": [2, 0]}),
    Shape.TETRAHEDRON: (
        Shape.TRIANGLE,
        {"S1": [0, 1, 2], "S2": [0, 3, 1], "S3": [1, 3, 2], "S4": [2, 3, 0]},
    ),
}


@dataclass
class Part:
    """A part, an instance of one, or the model itself: each numbers its own nodes and elements."""

    numbers: list[Indices] = field(default_factory=list)
    points: list[Floats] = field(default_factory=list)
    elements: list[tuple[Indices, Block]] = field(default_factory=list)
    sets: list[Card] = field(default_factory=list)
    placement: Floats = field(default_factory=lambda: np.empty(0))


def _placed(part: Part) -> Floats:
    """The points after the instance's translation and its rotation about an axis."""
    points, values = np.concatenate(part.points), part.placement
    if values.size not in (0, 3, 10):
        raise damaged("*INSTANCE is not followed by a translation and a rotation")
    if values.size:
        points = points + values[:3]
    if values.size == 10:
        origin, axis = values[3:6], values[6:9] - values[3:6]
        turn = Rotation.from_rotvec(values[9] * axis / np.linalg.norm(axis), degrees=True)
        points = origin + turn.apply(points - origin)
    return points


class Assembly:
    """All instances as one mesh, in which sets hold positions of nodes and of elements."""

    def __init__(self, instances: dict[str, Part]) -> None:
        self.mesh = RawMesh(np.empty((0, 3)))
        self._numberings: dict[tuple[str, str], tuple[Numbering, int]] = {}
        self._sets: dict[tuple[str, str, str], Indices] = {}
        self._titles: dict[tuple[str, str, str], str] = {}
        self._several = len(instances) > 2
        for name, part in instances.items():
            if not part.points:
                continue
            position, offset = Numbering(np.concatenate(part.numbers)), len(self.mesh.points)
            self._numberings["nset", name.lower()] = position, offset
            self.mesh.points = np.concatenate([self.mesh.points, _placed(part)])
            if part.elements:
                numbers = np.concatenate([numbers for numbers, _ in part.elements])
                count = sum(len(block.nodes) for block in self.mesh.blocks)
                self._numberings["elset", name.lower()] = Numbering(numbers, "element"), count
            for _, block in part.elements:
                self.mesh.add(Block(block.shape, offset + position(block.nodes)))

    def define(self, card: Card, owner: str) -> None:
        """Take in a set or a surface that stands in the instance `owner`."""
        name = card.option("name" if card.keyword == "surface" else card.keyword)
        title = f"{owner}.{name}" if owner and self._several else name
        scope = card.options.get("instance", owner).lower()
        if card.keyword == "surface":
            self._define_surface(card, title, scope)
            return
        key = (card.keyword, owner.lower(), name.lower())
        if "generate" in card.options:
            members = [self._generated(card, scope, line) for line in card.lines]
        elif card.keyword == "nset" and "elset" in card.options:
            blocks = self._blocks(self._members("elset", scope, [card.option("elset")]))
            members = [block.nodes.ravel() for block in blocks]
        else:
            members = [self._members(card.keyword, scope, fields(",".join(card.lines)))]
        self._sets[key] = np.concatenate([self._sets.get(key, np.empty(0, np.int64)), *members])
        # Abaqus/CAE makes up one internal set for each face number of a surface.
        if not ("internal" in card.options and re.search(r"_S\d$", name)):
            self._titles.setdefault(key, title)

    def finish(self) -> RawMesh:
        taken: set[tuple[str, str]] = set()
        for key in reversed(self._titles):
            kind, owner, _ = key
            title = self._titles[key]
            if (kind, title) in taken:
                self._titles[key] = f"{owner}.{title}"
            taken.add((kind, title))
        for key, title in self._titles.items():
            if key[0] == "nset":
                self.mesh.node_sets[title] = self._sets[key]
            else:
                label = Label(None, title)
                self.mesh.groups += [(label, block) for block in self._blocks(self._sets[key])]
        return self.mesh

    def _define_surface(self, card: Card, title: str, scope: str) -> None:
        rows = [row for row in map(fields, card.lines) if row]
        kind = card.options.get("type", "element").lower()
        if kind == "node":
            self.mesh.node_sets[title] = self._members("nset", scope, [row[0] for row in rows])
            return
        groups = []
        for side in {"".join(row[1:2]).upper() for row in rows} if kind == "element" else ():
            entries = [row[0] for row in rows if "".join(row[1:2]).upper() == side]
            for block in self._blocks(self._members("elset", scope, entries)):
                shape, faces = _FACES.get(block.shape, (block.shape, {}))
                if side not in faces:
                    self.mesh.ignored[title] = "the surface does not name faces S1 to S4"
                    return
                groups.append((Label(None, title), Block(shape, block.nodes[:, faces[side]])))
        self.mesh.groups += groups

    def _generated(self, card: Card, scope: str, line: str) -> Indices:
        values = whole(parse_numbers(fields(line), card.place), card.place).tolist()
        first, last, step = (*values, 1)[:3]
        position, offset = self._numbering(card.keyword, scope)
        # A range may span gaps in the numbering.
        known = position.numbers
        inside = (first <= known) & (known <= last) & ((known - first) % step == 0)
        return offset + position(known[inside])

    def _members(self, kind: str, scope: str, entries: list[str]) -> Indices:
        """Positions for entries that are numbers, names of sets, or either after `instance.`."""
        members = [np.empty(0, np.int64)]
        if numbers := [int(entry) for entry in entries if entry.isdecimal()]:
            position, offset = self._numbering(kind, scope)
            members.append(offset + position(np.array(numbers)))
        for entry in (entry.lower() for entry in entries if not entry.isdecimal()):
            if (kind, scope, entry) in self._sets:
                members.append(self._sets[kind, scope, entry])
            elif "." in entry:
                instance, _, inner = entry.partition(".")
                members.append(self._members(kind, instance, [inner]))
            else:
                raise damaged(f"the set {entry!r} is used but not defined")
        return np.concatenate(members)

    def _numbering(self, kind: str, scope: str) -> tuple[Numbering, int]:
        if (kind, scope) not in self._numberings:
            raise damaged(f"*{kind.upper()} refers to a part that has no mesh")
        return self._numberings[kind, scope]

    def _blocks(self, elements: Indices) -> list[Block]:
        blocks, end = [], 0
        for shape, nodes in self.mesh.blocks:
            start, end = end, end + len(nodes)
            rows = elements[(start <= elements) & (elements < end)] - start
            if rows.size:
                blocks.append(Block(shape, nodes[rows]))
        return blocks
