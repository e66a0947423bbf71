"""Taylor-Hood elements: assembly, the linear solvers, and the solution that they return."""

from equilibrate.solver.driver import solve
from equilibrate.solver.solution import Solution

__all__ = ["Solution", "solve"]
