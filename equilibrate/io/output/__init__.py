"""The files that a run leaves behind."""

from equilibrate.io.output.summary import Results, read_results
from equilibrate.io.output.vtu import write_vtu

__all__ = ["Results", "read_results", "write_vtu"]
