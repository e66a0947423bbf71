"""What is particular to Abaqus, XDMF and VTU files."""

from dataclasses import replace

import dolfinx.io
import meshio
import numpy as np
import pytest
import pyvista
from mesh_files import WRITERS, assert_holds, block, selected, write_msh4
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import equilibrate as eq

SQUARE = """\
*NODE, NSET=all
1, 0., 0.
2, 1.D0, 0.
3, 1., 1.
4, , 1.
*Element,
 type=CPS3, elset=plate
10, 1, 2,
 3
20, 1, 3, 4
"""
ASSEMBLY = f"""\
*Part, name=Square
{SQUARE}*Nset, nset=base, generate
1, 2, 1
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=square
*End Instance
*Instance, name=B, part=Square
3., 0., 0.
3., 0., 0., 3., 0., 1., 90.
*End Instance
*Nset, nset=bases
A.base, B.1, B.2
*Elset, elset=_top_S2, internal, instance=B
20,
*Surface, type=ELEMENT, name=top
_top_S2, S2
*End Assembly
*Step
*Node Output
U,
*End Step
"""


def read(folder, text):
    (folder / "model.inp").write_text(text)
    return eq.read_mesh(folder / "model.inp")


def facets(data, name):
    return np.array(selected(data.mesh, data.facet_tags, data.boundaries[name]))[..., :2].tolist()


def test_instances_are_placed_and_keep_their_sets(tmp_path):
    data = read(tmp_path, ASSEMBLY)
    assert set(data.regions) == {"A.plate", "B.plate"}
    assert facets(data, "B.base") == [[[3, 0], [3, 1]]]
    assert facets(data, "bases") == [[[0, 0], [1, 0]], [[3, 0], [3, 1]]]
    assert facets(data, "top") == [[[2, 0], [2, 1]]]
    assert len(facets(data, "A.all")) == 4


def test_faces_of_a_tetrahedron(tmp_path):
    text = "*NODE\n1,0,0,0\n2,1,0,0\n3,0,1,0\n4,0,0,1\n*ELEMENT,TYPE=C3D4\n1,1,2,3,4\n"
    data = read(tmp_path, text + "".join(f"*SURFACE,NAME=S{n}\n1,S{n}\n" for n in range(1, 5)))
    sums = [
        np.sum(selected(data.mesh, data.facet_tags, data.boundaries[f"S{n}"]), axis=(0, 1)).tolist()
        for n in range(1, 5)
    ]
    assert sums == [[1, 1, 0], [1, 0, 1], [1, 1, 1], [0, 1, 1]]


def test_included_files_and_sets_of_sets(tmp_path):
    (tmp_path / "square.inc").write_text(SQUARE)
    data = read(tmp_path, "*INCLUDE, INPUT=square.inc\n*NSET,NSET=a\n1\n*NSET,NSET=b\nA,4\n")
    assert facets(data, "b") == [[[0, 0], [0, 1]]]
    assert "a" not in data.boundaries


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("*INCLUDE, INPUT=model.inp\n", "includes itself"),
        ("*INCLUDE, INPUT=absent.inp\n", "'absent.inp': there is no such file"),
        (SQUARE.replace("CPS3", "CAX3"), "CAX3 are not read"),
        (SQUARE + "*NGEN\n1, 9\n", "NGEN is not read"),
        (SQUARE + "*NSET, NSET=a\nb\n", "'b' is used but not defined"),
        (ASSEMBLY.partition("*End Assembly")[0], "no .END ASSEMBLY"),
    ],
    ids=["cycle", "absent", "axisymmetric", "generated", "undefined", "cut"],
)
def test_abaqus_refusals(text, reason, tmp_path):
    with pytest.raises(eq.InputError, match=reason):
        read(tmp_path, text)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_xdmf_with_tags_as_dolfinx_writes_it(dim, encoding, tmp_path):
    data = eq.read_mesh(write_msh4(block(dim), tmp_path))
    data.facet_tags.name, data.cell_tags.name = "facets", "cells"
    encoding = getattr(dolfinx.io.XDMFFile.Encoding, encoding)
    with dolfinx.io.XDMFFile(data.mesh.comm, tmp_path / "a.xdmf", "w", encoding) as file:
        file.write_mesh(data.mesh)
        file.write_meshtags(data.facet_tags, data.mesh.geometry)
        file.write_meshtags(data.cell_tags, data.mesh.geometry)
    assert_holds(eq.read_mesh(tmp_path / "a.xdmf"), block(dim), named=False)


def test_xdmf_without_its_data(tmp_path):
    path = WRITERS["xdmf"](block(), tmp_path)
    heavy = path.with_suffix(".h5")
    heavy.write_bytes(heavy.read_bytes()[:2000])
    with pytest.raises(eq.InputError, match="cannot be read from 'mesh.h5'"):
        eq.read_mesh(path)
    heavy.unlink()
    with pytest.raises(eq.InputError, match="'mesh.h5' is missing"):
        eq.read_mesh(path)


@pytest.mark.parametrize("storage", ["inline", "base64", "raw"])
@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZMA"])
@pytest.mark.parametrize("header", [32, 64])
def test_vtu_as_vtk_writes_it(storage, compressor, header, tmp_path):
    sample = replace(block(3), boundaries={})
    grid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: sample.cells}, sample.points)
    grid.cell_data["part"] = np.where(grid.cell_centers().points[:, 0] < 1, 21, 22)
    grid.cell_data["density"] = np.ones(grid.n_cells)
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(tmp_path / "a.vtu"))
    writer.SetDataMode(writer.Binary if storage == "inline" else writer.Appended)
    writer.SetEncodeAppendedData(storage == "base64")
    writer.SetHeaderType(header)
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.Write()
    assert_holds(eq.read_mesh(tmp_path / "a.vtu"), sample, named=False)


def test_no_guess_between_two_integer_arrays(tmp_path):
    sample, ones = block(), [np.ones(16, int)]
    mesh = meshio.Mesh(
        sample.points, [("triangle", sample.cells)], cell_data={"a": ones, "b": ones}
    )
    mesh.write(tmp_path / "a.vtu")
    with pytest.warns(UserWarning, match="'a', 'b'"):
        assert eq.read_mesh(tmp_path / "a.vtu").cell_tags is None
