"""Later steps use the machine code of the first."""

import subprocess
import sys

# In a process of its own, since other tests would have loaded every kernel already.
SCRIPT = """
import gc
import equilibrate as eq
import numba
from ffcx.codegeneration import jit

forms, look_up = set(), jit.get_cached_module
jit.get_cached_module = lambda name, *rest: forms.add(name) or look_up(name, *rest)

for problem in (eq.examples.cook(), eq.examples.l_shape(), eq.examples.inclusion()):
    counts = set()
    for step in eq.adapt(problem, max_steps=4):
        assert step.bound.guaranteed
        kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
        counts.add((len(forms), sum(len(kernel.signatures) for kernel in kernels)))
    assert len(counts) == 1 and min(counts)[1] > 5, counts
"""


def test_nothing_is_compiled_after_the_first_step():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
