"""The description of a mesh is true, and is a case that runs."""

from dataclasses import replace

import numpy as np
import pytest
from mesh_files import block, side, write_inp, write_medit, write_msh4

import equilibrate as eq
from equilibrate.io.case import read_case
from equilibrate.io.inspect import describe_mesh


def facts(path):
    return [" ".join(line.split()[1:]) for line in describe_mesh(path).split("\n")]


def test_facts_of_a_plate(tmp_path):
    clean = block()
    sample = replace(clean, boundaries=clean.boundaries | {(3, None): side(clean, 0, 1)})
    assert {
        "dimension 2D",
        "cells 16 triangles",
        "vertices 15",
        "extent x from 0 to 2, y from 0 to 1",
        "area 2",
        "edge length 0.5 to 0.707",
        "cell quality worst 0.87, median 0.87 (1 is equilateral, 0 is flat)",
        "left (tag 11) 2 facets, length 1",
        "tag 3 2 facets, length 1 (2 interior: takes no condition)",
        "in no group 8 facets, length 4",
        "soft (tag 21) 8 cells, area 1",
    } <= set(facts(write_msh4(sample, tmp_path)))


def test_facts_of_a_regular_tetrahedron(tmp_path):
    points = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    groups = {(1, "tip"): np.array([[0]])}
    sample = replace(
        block(3), points=points, cells=np.array([range(4)]), boundaries=groups, regions={}
    )
    assert {
        "volume 2.66667",
        "cell quality worst 1, median 1 (1 is equilateral, 0 is flat)",
        "in no group 4 facets, area 13.8564",
        "tip: its nodes span no facet of the boundary",
    } <= set(facts(write_inp(sample, tmp_path)))


def two_bodies():
    one = block()
    return replace(
        one,
        points=np.concatenate([one.points, one.points + [2, 0, 0]]),
        cells=np.concatenate([one.cells, one.cells + 15]),
        numbers=np.arange(1, 31),
    )


def test_nodes_that_lie_on_others_are_pointed_out(tmp_path):
    lines = facts(write_msh4(two_bodies(), tmp_path))
    assert "bodies 2" in lines
    assert any(line.startswith("Warning: 3 vertices lie on others") for line in lines)


def turned(dim):
    rotation = [[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]]
    return replace(block(dim), points=block(dim).points @ rotation, boundaries={})


STARTS = {
    "named": (write_msh4, block()),
    "numbered": (write_medit, block()),
    "odd name": (write_msh4, replace(block(), boundaries={(1, 'é "\\\x7f'): side(block(), 0, 0)})),
    "interior": (write_msh4, replace(block(), boundaries={(1, "fixed"): side(block(), 0, 1)})),
    "two bodies": (write_msh4, two_bodies()),
    "turned": (write_msh4, turned(2)),
    "turned solid": (write_msh4, turned(3)),
}


@pytest.mark.parametrize(("write", "sample"), STARTS.values(), ids=STARTS)
def test_the_starter_case_holds_every_body_against_its_weight(write, sample, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    path = tmp_path / "elsewhere" / "case.toml"
    path.write_text(describe_mesh(write(sample, tmp_path)), encoding="utf-8")
    problem = read_case(path).problem()
    assert not any(len(motions) for motions in problem.bodies.free_motions)
    ((_, force),) = eq.solve(problem).reactions()
    assert force[-1] == pytest.approx(7.7e4 * 2 * problem.bodies.count)
