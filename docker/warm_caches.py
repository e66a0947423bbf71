"""Compile what a first run in 2D or 3D would have to, while the image is built."""

import equilibrate as eq

for problem in (eq.examples.cook(), eq.examples.cook_plane_stress(), eq.examples.cook_3d()):
    for step in eq.adapt(problem, max_steps=1):
        print(step.bound)
    eq.plot.stress(step).png()
