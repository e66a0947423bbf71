"""Cook's membrane as a thick incompressible plate, adapted until a guaranteed tolerance is met.

mpirun -n 2 python demos/cook_3d.py [--tolerance 0.05] [--out DIR]
"""

import argparse
from pathlib import Path

import equilibrate as eq

from mpi4py import MPI


def say(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


parser = argparse.ArgumentParser(description="Adapt Cook's membrane in 3D.")
parser.add_argument("--tolerance", type=float, default=0.05)
parser.add_argument("--out", type=Path, default=Path("results/cook_3d"))
arguments = parser.parse_args()

history = []
say("step  cells   dofs   estimate      bound  relative          work")
for step in eq.adapt(eq.examples.cook_3d(), tolerance=arguments.tolerance):
    say(
        f"{step.index:4} {step.cells:6} {step.dofs:6} {step.estimate.total:10.3e} "
        f"{step.bound.value:10.3e} {step.bound.relative:9.4f} {step.solution.work:13.6e}"
    )
    history.append(eq.plot.record(step))
say(f"last step: {step.bound}")

eq.plot.mesh(step).save(arguments.out / "mesh.png")
eq.plot.convergence(history).save(arguments.out / "convergence.png")
