from pathlib import Path


def test_three_ranks_build_and_refuse_what_one_does(mpirun):
    assert "model agrees" in mpirun(3, Path(__file__).with_name("mpi_model.py")).stdout
