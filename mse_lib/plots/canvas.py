"""What every plot shares: the figure, the palette and the treatment of text. Nothing here is global state."""

import io
import json
import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Bbox

# Okabe and Ito's colour-blind-safe palette, continued with Tol's muted one.
PALETTE = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000",
    "#999933", "#332288", "#882255", "#44AA99", "#777777", "#117733", "#AA4499",
)  # fmt: skip
MARKERS = "osD^vP<X>p*h"
GREY = "#555555"

Colours = Mapping[str, str] | None


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        return png(self)


class _Panel(Axes):
    """Axes whose labels are measured once a drawing. The layout asks twice, and measuring is most of its cost."""

    _margins: Any = None

    def get_tightbbox(self, *args: Any, **options: Any) -> Bbox | None:
        measured, self._margins = self._margins, None
        if not options.get("for_layout_only") or self.get_aspect() != "auto":
            return super().get_tightbbox(*args, **options)
        if measured is not None:
            return Bbox(self.bbox.get_points() + measured)
        box = super().get_tightbbox(*args, **options)
        self._margins = None if box is None else box.get_points() - self.bbox.get_points()
        return box


def png(figure: Figure) -> bytes:
    buffer, quickly = io.BytesIO(), {"compress_level": 3}
    if isinstance(figure, NotebookFigure) and rcParams["savefig.dpi"] == "figure":
        # `savefig` would draw everything twice.
        FigureCanvasAgg(figure).print_png(buffer, pil_kwargs=quickly)
    else:
        figure.savefig(buffer, format="png", pil_kwargs=quickly)
    return buffer.getvalue()


def plain(text: object, width: int | None = None) -> str:
    """Text that matplotlib draws as it is, not as mathematics, wrapped to `width` characters."""
    text = str(text)
    if width:
        text = "\n".join(textwrap.fill(line, width) for line in text.split("\n"))
    return text.replace("$", r"\$")


def new_figure(
    panels: int = 1, columns: int | None = None, size: tuple[float, float] = (3.4, 2.7), title: str = ""
) -> tuple[Figure, list[Axes]]:
    """A figure of `panels` axes, row by row, each about `size` inches."""
    columns = min(columns or (panels if panels <= 4 else 3 if panels in (5, 6, 9) else 4), panels)
    rows = math.ceil(panels / columns)
    width = max(size[0] * columns, 6.0)
    figure = NotebookFigure((width, size[1] * rows + 0.7), dpi=100, layout="constrained")
    FigureCanvasAgg(figure)
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[divmod(panel, columns)], axes_class=_Panel) for panel in range(panels)]
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(labelsize=8.5)
        axis.locator_params(nbins=5)
        axis.yaxis.set_major_formatter(numbers())
    if title:
        figure.suptitle(plain(title, int(width * 11)), fontsize=11)
    return figure, axes


def numbers() -> FuncFormatter:
    """Tick labels in full, with thousands separators, never with an offset in the corner."""
    return FuncFormatter(lambda value, _: f"{round(value, 12) + 0.0:,.10g}".replace("-", "−"))


def whole_numbers(axis: Axes) -> None:
    axis.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))


def label(axis: Axes, x: object = "", y: object = "", title: object = "") -> None:
    """Name a panel and its axes, in plain text that is wrapped to fit."""
    axis.set_xlabel(plain(x, 60), fontsize=9)
    axis.set_ylabel(plain(y, 34), fontsize=9)
    if title != "":
        # A given height saves matplotlib from searching for one at every draw.
        axis.set_title(plain(title, 36), fontsize=9.5, y=1.0)


def legend(figure: Figure, entries: Mapping[Any, Artist]) -> None:
    """One legend under the panels, where it cannot cover data."""
    labels = [plain(name, 60) for name in entries]
    longest = max(len(line) for text in labels for line in text.split("\n"))
    fit = max(1, int(figure.get_figwidth() / (0.7 + 0.072 * longest)))
    rows = math.ceil(len(labels) / fit)
    figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 1))
    drawn = figure.legend(
        list(entries.values()), ["."] * len(labels), loc="outside lower center",
        ncols=math.ceil(len(labels) / rows), frameon=False, fontsize=8.5,
    )  # fmt: skip
    # Set afterwards, since matplotlib hides labels that start with an underscore.
    for text, wording in zip(drawn.get_texts(), labels, strict=True):
        text.set_text(wording)


def colours_for(names: Iterable[Any]) -> dict[Any, str]:
    """A colour for each name, to pass as `colours` so that it keeps that colour in every figure."""
    return {name: PALETTE[i % len(PALETTE)] for i, name in enumerate(dict.fromkeys(names))}


def pick_colours(names: Iterable[Any], given: Colours, attrs: Mapping[Any, Any], kind: str) -> dict[Any, str]:
    """The `given` colours, or else those of the whole run, so that a rule keeps its colour in any selection."""
    names = list(names)
    whole_run = list(json.loads(attrs.get("parameters", "{}")).get(f"{kind}s", ()))
    known = set(names) <= set(whole_run) and len(whole_run) <= len(PALETTE)
    return colours_for(whole_run if known else names) | dict(given or {})
