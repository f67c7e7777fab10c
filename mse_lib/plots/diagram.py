"""Boxes and arrows."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from mse_lib.plots.canvas import GREY, new_figure, plain


def flow_chart(
    boxes: Mapping[str, tuple[float, float, str]],
    arrows: Sequence[tuple[str, str, str]],
    *,
    fills: Mapping[str, str] | None = None,
    cell: tuple[float, float] = (3.0, 1.2),
    title: str = "",
) -> Figure:
    """`boxes` gives each name a (column, row, text), on a grid of `cell` inches; `arrows` are (from, to, label)."""
    columns, rows = (max(box[i] for box in boxes.values()) + 1 for i in (0, 1))  # type: ignore[operator]
    figure, (axis,) = new_figure(1, size=(cell[0] * columns, cell[1] * rows - 0.4), title=title)
    axis.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5))
    axis.set_axis_off()
    drawn = {}
    for name, (column, row, text) in boxes.items():
        frame = {
            "boxstyle": "round,pad=0.55",
            "facecolor": (fills or {}).get(name, "#E6F1F8"),
            "edgecolor": GREY,
        }
        drawn[name] = axis.text(column, row, plain(text), ha="center", va="center", fontsize=9.5, bbox=frame)
    for start, end, text in arrows:
        (x0, y0, _), (x1, y1, _) = boxes[start], boxes[end]
        ends = {"patchA": drawn[start].get_bbox_patch(), "patchB": drawn[end].get_bbox_patch()}
        axis.annotate("", (x1, y1), (x0, y0), arrowprops={"arrowstyle": "-|>", "color": GREY, **ends}, zorder=4)
        upright = x0 == x1
        axis.annotate(
            plain(text), ((x0 + x1) / 2, (y0 + y1) / 2), (5, 0) if upright else (0, 4), textcoords="offset points",
            ha="left" if upright else "center", va="center" if upright else "bottom", fontsize=8.5,
        )  # fmt: skip
    return figure
