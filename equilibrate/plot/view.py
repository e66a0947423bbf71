"""A picture that can be saved, shown, or taken further in Matplotlib or PyVista."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpi4py import MPI

from equilibrate.errors import InputError
from equilibrate.parallel import on_root
from equilibrate.plot.canvas import LEAST_BREADTH, WIDE, draw_scene
from equilibrate.plot.scene import Scene
from equilibrate.plot.solids import interactive_plotter, rendered_images

DOTS_PER_INCH = 150

# In inches: the most that a body takes, and the room for titles, ticks, bars and legends.
BODY_WIDTH, BODY_HEIGHT = 8.0, 4.4
FRAME, BAR, LEGEND = 0.9, 1.0, 1.8
CHART_SIZE = (6.2, BODY_HEIGHT + FRAME)

_STYLE: Any = {"font.size": 10, "axes.titlesize": 11, "axes.formatter.use_mathtext": True}


class Chart(NamedTuple):
    """A diagram that draws itself."""

    title: str
    draw: Callable[[Axes], None]


class View:
    """One or more panels side by side. Rank 0 holds what they show, and draws it."""

    def __init__(self, comm: MPI.Comm, panels: Sequence[Scene | Chart]) -> None:
        self.comm = comm
        self.panels = list(panels)

    def save(self, path: str | Path, dpi: float = DOTS_PER_INCH) -> Path:
        """Write the picture in the format that the suffix names, such as .png or .pdf."""
        path = Path(path)

        def write() -> None:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._write(path, dpi)

        on_root(self.comm, write)
        return path

    def png(self, dpi: float = DOTS_PER_INCH) -> bytes:
        """The picture as the content of a PNG file, on every rank."""

        def encode() -> bytes:
            self._write(buffer := io.BytesIO(), dpi)
            return buffer.getvalue()

        return on_root(self.comm, encode)

    def figure(self) -> Figure | None:
        """The picture as a Matplotlib figure on rank 0, and None elsewhere."""
        return self._draw(Figure()) if self.comm.rank == 0 else None

    def show(self) -> None:
        """Show the picture through pyplot: in a window, or in the output of a notebook cell."""
        if self.comm.rank == 0:
            from matplotlib import pyplot  # looks for a display, which nothing else here needs

            self._draw(pyplot.figure())
            pyplot.show()

    def plotter(self, **options: Any) -> Any:
        """The bodies in a `pyvista.Plotter(**options)` on rank 0, and None elsewhere."""
        scenes = [panel for panel in self.panels if isinstance(panel, Scene)]
        if not scenes:
            raise InputError("This view is a diagram, which PyVista cannot show. Use figure().")
        return interactive_plotter(scenes, **options) if self.comm.rank == 0 else None

    def __repr__(self) -> str:
        return f"View({' | '.join(panel.title for panel in self.panels)})"

    def _repr_png_(self) -> bytes:
        return self.png(dpi=100)

    def _write(self, target: Path | io.BytesIO, dpi: float) -> None:
        figure = self._draw(Figure())
        kind = None if isinstance(target, Path) else "png"
        figure.savefig(target, dpi=dpi, format=kind, bbox_inches="tight", facecolor="white")

    def _draw(self, figure: Figure) -> Figure:
        solids = [each for each in self.panels if isinstance(each, Scene) and each.dim == 3]
        images = iter(rendered_images(solids))
        widths, heights = np.array([_size(panel) for panel in self.panels]).T
        with matplotlib.rc_context(_STYLE):
            figure.set_size_inches(widths.sum(), heights.max())
            figure.set_layout_engine("constrained")
            parts = figure.subfigures(1, len(widths), squeeze=False, width_ratios=widths)[0]
            for panel, part in zip(self.panels, parts):
                axes = part.add_subplot()
                if isinstance(panel, Chart):
                    axes.set_title(panel.title)
                    panel.draw(axes)
                else:
                    draw_scene(axes, panel, next(images) if panel.dim == 3 else None)
        return figure


def side_by_side(first: View, *others: View) -> View:
    """Several views as one picture."""
    return View(first.comm, [panel for view in (first, *others) for panel in view.panels])


def _size(panel: Scene | Chart) -> tuple[float, float]:
    if isinstance(panel, Chart):
        return CHART_SIZE
    aspect = float(np.clip(panel.aspect(), LEAST_BREADTH, 1 / LEAST_BREADTH))
    width = min(BODY_WIDTH, BODY_HEIGHT * aspect)
    height = width / aspect + FRAME
    if panel.scale is not None:
        width, height = (width, height + BAR) if aspect > WIDE else (width + BAR, height)
    if any(each.label for each in panel.faces) or any(each.label for each in panel.lines):
        width += LEGEND
    return max(width + FRAME, 3.5), max(height, 2.0)
