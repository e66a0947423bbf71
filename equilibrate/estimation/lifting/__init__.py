"""The constant-free bound: a symmetric stress and a lifting of the divergence residual."""

from equilibrate.estimation.lifting.dilatation import lifted_dilatation
from equilibrate.estimation.lifting.evaluation import SplitField
from equilibrate.estimation.lifting.higher_loads import HigherLoads
from equilibrate.estimation.lifting.symmetry import symmetric_stress

__all__ = ["HigherLoads", "SplitField", "lifted_dilatation", "symmetric_stress"]
