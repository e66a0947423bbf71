"""Draw cook.png, the picture of the README."""

from pathlib import Path

import equilibrate as eq
from equilibrate import plot
from PIL import Image

steps = []
for step in eq.adapt(eq.examples.cook(), max_steps=12):
    print(step.bound)
    steps.append(step)
*_, finest = eq.adapt(steps[-1].problem, degree=2, max_steps=8)
errors = [eq.examples.true_error(step.solution, finest.solution) for step in steps]
view = plot.side_by_side(plot.stress(steps[-1], edges=True), plot.convergence(steps, errors))
path = view.save(Path(__file__).with_name("cook.png"), dpi=135)
Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, 5).save(
    path, optimize=True
)
