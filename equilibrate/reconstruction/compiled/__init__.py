"""The paper's two steps on each patch, in Numba.

Step 1 reads a particular solution off the residuals and balances its fluxes along a spanning
tree of the patch. Step 2 minimises over the divergence-free fields: one for each cycle of that
tree, each higher facet moment and each bubble. This needs no ring structure, so it serves 2D
and 3D, grown patches and any mix of supports. The arrays are described in `workspace`.
"""

from equilibrate.reconstruction.compiled.patch_loop import equilibrate_compiled

__all__ = ["equilibrate_compiled"]
