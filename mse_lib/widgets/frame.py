"""Drawing one figure after another in the same frame."""

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mse_lib.widgets.stage import lay_out, png_of


class Frame:
    """The size, layout and axis limits of a first figure, which later figures with as many panels take over.

    That keeps the picture still, and saves working out the layout, which costs as much as drawing. An axis
    never shows less than it first did, and shows more only while a later figure's own limits are wider.
    """

    def __init__(self, figure: Figure) -> None:
        lay_out(figure)
        self._size = figure.get_size_inches()
        self._positions = [axis.get_position(original=True) for axis in figure.axes]
        self._titles = [text.get_position() for text in figure.texts]
        self._views = [(_meaning(axis), axis.get_xlim(), axis.get_ylim()) for axis in figure.axes]

    def fits(self, figure: Figure) -> bool:
        return (len(figure.axes), len(figure.texts)) == (len(self._positions), len(self._titles))

    def png(self, figure: Figure) -> bytes:
        figure.set_layout_engine("none")
        figure.set_size_inches(*self._size)
        for text, position in zip(figure.texts, self._titles, strict=True):
            text.set_position(position)
        for axis, box, (meaning, x, y) in zip(figure.axes, self._positions, self._views, strict=True):
            axis.set_position(box)
            if _meaning(axis) == meaning:
                axis.set_xlim(_covering(x, axis.get_xlim()))
                axis.set_ylim(_covering(y, axis.get_ylim()))
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        return png_of(canvas)


def _meaning(axis: Axes) -> tuple[str, ...]:
    """Limits carry over only between axes that show the same thing."""
    return axis.get_xlabel(), axis.get_ylabel(), axis.get_xscale(), axis.get_yscale()


def _covering(first: tuple[float, float], now: tuple[float, float]) -> tuple[float, float]:
    low, high = min(*first, *now), max(*first, *now)
    return (low, high) if first[0] <= first[1] else (high, low)
