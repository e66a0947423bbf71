"""The local minimisations that turn sigma_h into a weakly symmetric equilibrated stress."""

from equilibrate.reconstruction.stress import EquilibratedStress, reconstruct

__all__ = ["EquilibratedStress", "reconstruct"]
