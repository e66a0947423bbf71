from pathlib import Path


def test_reading_on_three_ranks(mpirun, tmp_path):
    run = mpirun(3, Path(__file__).with_name("mpi_reading.py"), tmp_path, timeout=120)
    assert "checked 3" in run.stdout
