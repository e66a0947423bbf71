"""Gmsh's .geo scripts, meshed in a process of their own.

A script may crash gmsh or end its process, and the caller may have a gmsh session open.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from equilibrate.errors import InputError
from equilibrate.io.mesh import geo_worker, msh
from equilibrate.io.mesh.raw import RawMesh
from equilibrate.io.text import decode, read_bytes

# With these, a gmsh that was built with MPI would try to join the caller's job.
_MPI_VARIABLES = ("OMPI_", "PMI_", "PMIX_")


def read(path: Path) -> RawMesh:
    data = read_bytes(path)
    notes: list[str] = []
    plain = decode(data, notes).encode()
    with tempfile.TemporaryDirectory() as scratch:
        script, output = path.absolute(), Path(scratch, "mesh.msh")
        if plain != data.replace(b"\r\n", b"\n"):
            script = _copy_among_siblings(script, plain, Path(scratch, "source"))
        _run_gmsh(script, output)
        mesh = msh.read(output)
    mesh.notes += notes
    dim = max((block.shape.dim for block in mesh.blocks), default=0)
    grouped = {id(block) for _, block in mesh.groups}
    if len({id(block) in grouped for block in mesh.blocks if block.shape.dim == dim}) > 1:
        mesh.notes.append(
            "parts of the geometry that are in no physical group were meshed too. Delete them "
            "in the script if they are not part of the body."
        )
    return mesh


def _copy_among_siblings(script: Path, content: bytes, folder: Path) -> Path:
    """A copy in the encoding that gmsh reads, which still finds the files that it includes."""
    folder.mkdir()
    for sibling in script.parent.iterdir():
        if sibling != script:
            (folder / sibling.name).symlink_to(sibling)
    (folder / script.name).write_bytes(content)
    return folder / script.name


def _run_gmsh(script: Path, output: Path) -> None:
    run = subprocess.run(
        [sys.executable, "-P", geo_worker.__file__, str(script), str(output)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        env={key: text for key, text in os.environ.items() if not key.startswith(_MPI_VARIABLES)},
        check=False,
    )
    cause = run.stderr.strip().rpartition("\n")[2].rstrip(".")
    if run.returncode == geo_worker.NO_GMSH:
        raise InputError(
            f"a .geo script needs gmsh, which cannot be loaded ({cause}). Install it with "
            "'pip install gmsh', and its system libraries with 'apt install libglu1-mesa libgl1 "
            "libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1'. Or mesh the script "
            "elsewhere and give the .msh file, which needs no gmsh."
        )
    if run.returncode != 0:
        cause = cause or f"it stopped with status {run.returncode}"
        raise InputError(f"gmsh could not mesh the script: {cause}. Correct the script.")
    if not output.exists():
        raise InputError("the script ended gmsh before it was meshed. Remove its Exit command.")
