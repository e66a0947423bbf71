from pathlib import Path


def test_three_ranks_refine_as_one_does(mpirun):
    assert "meshes agree" in mpirun(3, Path(__file__).with_name("mpi_refinement.py")).stdout
