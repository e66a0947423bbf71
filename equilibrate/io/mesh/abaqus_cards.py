"""The syntax of Abaqus input files: keyword lines with options, each followed by data lines."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from equilibrate.errors import InputError
from equilibrate.io.mesh.raw import Floats, damaged, parse_numbers
from equilibrate.io.text import decode, read_bytes

_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')


class Card(NamedTuple):
    """A keyword and its option names in lower case without spaces, and its data lines."""

    keyword: str
    options: dict[str, str]
    lines: list[str]

    @property
    def place(self) -> str:
        return f"*{self.keyword.upper()}"

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise damaged(f"{self.place} lacks {name.upper()}=")
        return self.options[name]

    def numbers(self) -> Floats:
        return parse_numbers(" ".join(self.lines).replace(",", " ").split(), self.place)


def fields(line: str) -> list[str]:
    """The entries of a line, without quotes."""
    entries = (entry.replace('"', "").strip() for entry in _FIELD.findall(line))
    return [entry for entry in entries if entry]


def read_cards(path: Path, notes: list[str]) -> list[Card]:
    cards = [Card("", {}, [])]
    for entry in _entries(path, notes, ()):
        if isinstance(entry, Card):
            cards.append(entry)
        else:
            cards[-1].lines.append(entry)
    return cards[1:]


def _entries(path: Path, notes: list[str], parents: tuple[Path, ...]) -> Iterator[Card | str]:
    """Keywords and data lines, with those of included files in their place."""
    if path.resolve() in parents:
        raise InputError("it includes itself.")
    lines = [line.strip() for line in decode(read_bytes(path), notes).split("\n")]
    lines = [line for line in reversed(lines) if line and not line.startswith("**")]
    while lines:
        line = lines.pop()
        if not line.startswith("*"):
            yield line
            continue
        while line.endswith(",") and lines and "=" in lines[-1] and lines[-1][0] != "*":
            line += lines.pop()
        keyword, *entries = fields(line)
        pairs = (entry.partition("=") for entry in entries)
        card = Card(_word(keyword[1:]), {_word(key): text.strip() for key, _, text in pairs}, [])
        if card.keyword != "include":
            yield card
        if "input" in card.options and card.keyword in ("include", "node", "element"):
            name = card.option("input").replace("\\", "/")
            try:
                yield from _entries(path.parent / name, notes, (*parents, path.resolve()))
            except InputError as error:
                raise InputError(f"included file {name!r}: {error}") from None


def _word(text: str) -> str:
    return "".join(text.lower().split())
