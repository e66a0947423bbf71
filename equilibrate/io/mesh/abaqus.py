"""The mesh in an Abaqus .inp file: parts, instances, node sets, element sets and surfaces.

meshio's reader refuses the plane strain elements and does not place instances.
"""

from __future__ import annotations

import copy
import re
from pathlib import Path

from equilibrate.errors import InputError
from equilibrate.io.mesh.abaqus_assembly import Assembly, Part
from equilibrate.io.mesh.abaqus_cards import Card, read_cards
from equilibrate.io.mesh.raw import (
    Block,
    Indices,
    RawMesh,
    Shape,
    damaged,
    parse_numbers,
    whole,
)

# Families of element types, whose names end in the number of nodes.
_FAMILIES = {
    r"[AD]?C3D(\d+)": {
        **dict.fromkeys((4, 10), Shape.TETRAHEDRON),
        **dict.fromkeys((6, 15), Shape.PRISM),
        **dict.fromkeys((8, 20, 27), Shape.HEXAHEDRON),
        5: Shape.PYRAMID,
    },
    r"(?:CPEG?|CPS|[AD]C2D|D?S|STRI|M3D|R3D|SFM3D)(\d)": {
        **dict.fromkeys((3, 6), Shape.TRIANGLE),
        **dict.fromkeys((4, 8, 9), Shape.QUADRILATERAL),
    },
    r"(?:T[23]D|R2D)(\d)": dict.fromkeys((2, 3), Shape.LINE),
}
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")


def read(path: Path) -> RawMesh:
    notes: list[str] = []
    instances = _instances(read_cards(path, notes))
    if not any(part.points for part in instances.values()):
        raise InputError("this is not an Abaqus mesh: it has no *NODE keyword.")
    model = Assembly(instances)
    model.mesh.notes += notes
    for name, part in instances.items():
        for card in part.sets:
            model.define(card, name)
    return model.finish()


def _instances(cards: list[Card]) -> dict[str, Part]:
    """The instances by name, and last the model's own level under the empty name."""
    parts: dict[str, Part] = {}
    instances: dict[str, Part] = {}
    current = model = Part()
    for card in cards:
        if card.keyword == "part":
            current = parts[card.option("name")] = Part()
        elif card.keyword == "instance":
            source = [parts[key] for key in parts if key.lower() == card.option("part").lower()]
            if not source:
                raise damaged(f"the part {card.option('part')!r} is not defined")
            current = instances[card.option("name")] = copy.deepcopy(source[0])
            current.placement = card.numbers()
        elif card.keyword in ("endpart", "endinstance"):
            current = model
        elif card.keyword == "node":
            _add_nodes(current, card)
        elif card.keyword == "element":
            _add_elements(current, card)
        elif card.keyword in ("nset", "elset", "surface"):
            current.sets.append(card)
        elif card.keyword in _GENERATORS and card.lines:
            raise InputError(f"{card.place} is not read. Export explicit nodes and elements.")
    keywords = [card.keyword for card in cards]
    for keyword in ("part", "instance", "assembly"):
        if keywords.count(keyword) != keywords.count(f"end{keyword}"):
            raise damaged(f"*{keyword.upper()} has no *END {keyword.upper()}")
    return {**(instances or parts), "": model}


def _add_nodes(part: Part, card: Card) -> None:
    if card.options.get("system", "R").upper() != "R":
        raise InputError("*NODE is not in Cartesian coordinates. Export it without SYSTEM=.")
    rows = [line.lower().replace("d", "e").rstrip(", ").split(",") for line in card.lines]
    if any(len(row) not in (3, 4, 7) for row in rows):
        raise damaged("a line of *NODE is not a number and 2 or 3 coordinates, with commas between")
    words = [word.strip() or "0" for row in rows for word in (*row, "0")[:4]]
    table = parse_numbers(words, card.place).reshape(-1, 4)
    part.numbers.append(whole(table[:, 0], card.place))
    part.points.append(table[:, 1:])
    _add_implied_set(part, card, "nset", part.numbers[-1])


def _add_elements(part: Part, card: Card) -> None:
    kind = card.option("type").upper()
    shape, size = _element_type(kind)
    values = whole(card.numbers(), card.place)
    if values.size % (1 + size):
        raise damaged(f"not every {kind} element has {size} nodes")
    rows = values.reshape(-1, 1 + size)
    # A line of second order has its middle node in the middle.
    nodes = rows[:, [1, -1]] if shape is Shape.LINE else rows[:, 1:]
    part.elements.append((rows[:, 0], Block(shape, nodes)))
    _add_implied_set(part, card, "elset", rows[:, 0])


def _add_implied_set(part: Part, card: Card, keyword: str, numbers: Indices) -> None:
    if keyword in card.options:
        line = ",".join(map(str, numbers.tolist()))
        part.sets.append(Card(keyword, {keyword: card.option(keyword)}, [line]))


def _element_type(kind: str) -> tuple[Shape, int]:
    for pattern, shapes in _FAMILIES.items():
        if (match := re.match(pattern, kind)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    if match := re.match(r"B[23]([12])", kind):
        return Shape.LINE, int(match[1]) + 1
    raise InputError(
        f"elements of type {kind} are not read. Use plane triangles (CPS3, CPE3) or tetrahedra "
        "(C3D4)."
    )
