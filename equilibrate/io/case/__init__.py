"""Case files: a problem and its adaptive settings in TOML."""

from __future__ import annotations

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from equilibrate.errors import InputError
from equilibrate.io.case.binding import Binding, bind
from equilibrate.io.case.content import Content, Entry, Scalar, content_of
from equilibrate.io.case.document import Complaints, parse_toml
from equilibrate.io.formula import AXES, Formula, Predicate
from equilibrate.io.mesh.distribute import distribute
from equilibrate.io.mesh.load import LoadedMesh, load_mesh
from equilibrate.model import Fixed, Pressure, Problem, Traction
from equilibrate.parallel import collective_errors, on_root

__all__ = ["Case", "read_case"]


class Case:
    """A case file that has been checked, also against its mesh.

    Attributes:
        path: The case file.
        mesh_path: Its mesh file.
        settings: The keyword arguments of `adapt` that the file gives.
        inputs: The file's content in a standard spelling, fit for JSON.
        fingerprint: A hash of the problem and the mesh, without the [adapt] table.
        boundary_labels: A name for each entry of `problem.boundary`.
        notes: Warnings about the mesh file.
    """

    def __init__(self, path: Path, content: Content, comm: MPI.Comm) -> None:
        self.path, self.mesh_path = path, _mesh_path(path, content.mesh_file)
        self.settings, self.inputs = content.settings, content.as_json()
        self.boundary_labels = [entry.label for entry in content.boundary]
        self._content = content
        self._loaded: LoadedMesh | None = None
        self._binding, digest, self.notes = on_root(comm, self._load)
        problem = {key: self.inputs[key] for key in ("material", "boundary", "load")}
        self.fingerprint = hashlib.sha256(
            json.dumps([problem, digest], sort_keys=True).encode()
        ).hexdigest()

    def problem(self, comm: MPI.Comm = MPI.COMM_WORLD) -> Problem:
        """The problem on the file's mesh, spread over `comm`."""
        with collective_errors(comm):
            if comm.rank == 0 and self._loaded is None:
                self._loaded = load_mesh(self.mesh_path)
        data = distribute(self._loaded if comm.rank == 0 else None, comm)
        # Rank 0 should not hold the whole mesh for the rest of the run.
        self._loaded = None
        entries = zip(self._content.boundary, self._binding.tags, strict=True)
        boundary = [self._condition(entry, tags) for entry, tags in entries]
        force = self._content.body_force
        try:
            return Problem(
                data.mesh,
                self._binding.material,
                boundary,
                body_force=None if force is None else _vector(force),
                facet_tags=data.facet_tags,
                cell_tags=data.cell_tags,
            )
        except InputError as error:
            raise InputError(f"{self.path}: {self.explain(str(error))}") from None

    def explain(self, message: str) -> str:
        """A message of the library, with conditions named as the case file names them."""
        entries = self._content.boundary
        return re.sub(
            r"boundary\[(\d+)\]( \(\w+\))?",
            lambda found: f"{entries[int(found[1])].place} ({entries[int(found[1])].label})",
            message,
        )

    def __repr__(self) -> str:
        return f"Case({str(self.path)!r}, mesh={self._content.mesh_file!r})"

    def _load(self) -> tuple[Binding, str, tuple[str, ...]]:
        try:
            self._loaded = load_mesh(self.mesh_path)
        except InputError as error:
            raise InputError(f"[mesh] file: {error}") from None
        self._loaded.warn()
        log = Complaints()
        binding = bind(self._content, self._loaded, log)
        log.raise_any()
        return binding, self._loaded.digest(), self._loaded.notes

    def _condition(self, entry: Entry, tags: tuple[int, ...]) -> Fixed | Traction | Pressure:
        where: Any = tags
        if isinstance(entry.where, Predicate):
            where = entry.where
            where.slack = self._binding.slack
        if isinstance(entry.value, dict):
            components = [AXES.index(axis) for axis in entry.value]
            return Fixed(where, _vector(list(entry.value.values())), components)
        if isinstance(entry.value, list):
            kind = Fixed if entry.kind == "displacement" else Traction
            return kind(where, _vector(entry.value))
        return Pressure(where, entry.value)


def read_case(path: str | os.PathLike[str], comm: MPI.Comm = MPI.COMM_WORLD) -> Case:
    """Read a case file, check all of it, and then check it against its mesh.

    Raises:
        InputError: With every problem that was found, each with its key.
    """
    file = Path(path).expanduser()
    try:
        log = Complaints()
        content = content_of(on_root(comm, lambda: parse_toml(file)), log)
        log.raise_any()
        return Case(file, content, comm)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _mesh_path(case: Path, written: str) -> Path:
    return case.parent / os.path.expanduser(written.strip().replace("\\", "/"))


def _vector(components: list[Scalar]) -> Any:
    """Numbers if all components are, else a callable of the coordinates."""
    if not any(isinstance(part, Formula) for part in components):
        return tuple(components)
    return lambda x: np.stack(
        [part(x) if isinstance(part, Formula) else np.full(x.shape[1], part) for part in components]
    )
