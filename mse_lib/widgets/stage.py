"""Drawing in place: axes that are rendered once, under data that are drawn at every move of a slider."""

import struct
import zlib
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# Room, in inches, for tick labels that are longer than the first figure's.
_SLACK = 0.12
_MOST_BACKGROUNDS = 8


def lay_out(figure: Figure) -> None:
    """Work out where the axes go, once: it costs as much as drawing them."""
    FigureCanvasAgg(figure)
    engine = figure.get_layout_engine()
    if engine is not None:
        if figure.get_constrained_layout():
            engine.set(w_pad=_SLACK, h_pad=_SLACK / 2)  # type: ignore[call-arg]
        engine.execute(figure)
    figure.set_layout_engine("none")


def png_of(canvas: Any) -> bytes:
    """The canvas's pixels as a PNG. Pillow would spend longer on choosing filters than a simulation takes."""
    pixels = np.asarray(canvas.buffer_rgba())
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 4 * width), np.uint8)
    rows[:, 1:] = pixels.reshape(height, -1)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0),
        b"IDAT" + zlib.compress(rows.data, 1),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )


class Stage:
    """A figure whose axes, labels and present contents stay, so that a redraw costs only what is added to them.

    A panel's `draw` calls `clear()`, plots on the axes that it gives, and returns the stage in place of a Figure.
    The axes do not scale themselves, but `draw` may set their limits, labels and titles.
    """

    def __init__(self, figure: Figure) -> None:
        self.figure = figure
        lay_out(figure)
        for axis in figure.axes:
            axis.set(xlim=axis.get_xlim(), ylim=axis.get_ylim())
        self._scenery = {artist for axis in figure.axes for artist in axis.get_children()}
        self._backgrounds: dict[tuple, Any] = {}

    def clear(self) -> list[Axes]:
        """Take away what was added, and return the axes."""
        for artist in self._added():
            artist.remove()
        for axis in self.figure.axes:
            axis.containers.clear()
            axis.set_prop_cycle(None)
        return self.figure.axes

    def png(self) -> bytes:
        """The picture as it stands."""
        canvas: Any = self.figure.canvas
        added = sorted((artist for artist in self._added() if artist.get_visible()), key=Artist.get_zorder)
        view = tuple(
            (axis.get_xlim(), axis.get_ylim(), axis.get_xlabel(), axis.get_ylabel(), axis.get_title())
            for axis in self.figure.axes
        )
        if view not in self._backgrounds:
            if len(self._backgrounds) == _MOST_BACKGROUNDS:
                del self._backgrounds[next(iter(self._backgrounds))]
            for artist in added:
                artist.set_visible(False)
            canvas.draw()
            self._backgrounds[view] = canvas.copy_from_bbox(self.figure.bbox)
        canvas.restore_region(self._backgrounds[view])
        for artist in added:
            artist.set_visible(True)
            artist.draw(canvas.get_renderer())
        return png_of(canvas)

    def _added(self) -> list[Artist]:
        return [artist for axis in self.figure.axes for artist in axis.get_children() if artist not in self._scenery]
