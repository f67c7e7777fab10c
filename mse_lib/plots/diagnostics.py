"""Plots that check: decisions' statuses, stock status, fitted parameters, and agreement with a paper."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mse_lib.engine.decision import Status
from mse_lib.engine.metrics import managed
from mse_lib.plots.canvas import (
    GREY,
    PALETTE,
    Colours,
    label,
    legend,
    new_figure,
    numbers,
    pick_colours,
    plain,
    whole_numbers,
)

_STATUS_COLOURS = dict(zip(list(Status)[1:], (PALETTE[i] for i in (5, 0, 3, 1, 4)), strict=True))
_LARGEST_MISS = 5
_ROLE_COLOURS = {"calibration": PALETTE[0], "validation": PALETTE[1]}


def status_bars(run: xr.Dataset, *, title: str = "") -> Figure:
    """The share of replicates with each status at each decision: a panel per rule and scenario."""
    status = managed(run, "status")
    status = status.expand_dims([name for name in ("rule", "scenario") if name not in status.dims])
    cells = [(rule, scenario) for rule in status.rule.to_numpy() for scenario in status.scenario.to_numpy()]
    figure, axes = new_figure(len(cells), size=(6.4, 3.2) if len(cells) == 1 else (3.4, 2.5), title=title)
    entries: dict[str, Artist] = {}
    for axis, (rule, scenario) in zip(axes, cells, strict=True):
        own = status.sel(rule=rule, scenario=scenario)
        own = own.isel(year=(own != Status.NO_DECISION).any("replicate").to_numpy())
        width, bottom = 0.8 * np.diff(own.year).min(initial=3), np.zeros(own.sizes["year"])
        for kind, colour in _STATUS_COLOURS.items():
            share = 100 * (own == kind).mean("replicate").to_numpy()
            if share.any():
                entries[kind.name.lower().replace("_", " ")] = Patch(color=colour)
                axis.bar(own.year, share, width, bottom=bottom, color=colour)
            bottom = bottom + share
        axis.set_ylim(0, 100)
        whole_numbers(axis)
        label(
            axis,
            "Year of the TAC",
            "Replicates (%)",
            rule if status.sizes["scenario"] == 1 else f"{rule}, {scenario}",
        )
    if entries:
        legend(figure, entries)
    return figure


def kobe(run: xr.Dataset, *, colours: Colours = None, title: str = "") -> Figure:
    """Stock against fishing pressure, both relative to MSY: a panel per rule, pooled over the scenarios.

    Pressure is catch / SSB over its value at MSY. The line is the median path, and dots are final years.
    """
    run = run.expand_dims([name for name in ("rule", "scenario") if name not in run.dims])
    stock = managed(run, "ssb", 1) / run.ssb_msy
    pressure = managed(run, "catch", 1) / run.msy / stock.clip(1e-9)
    rules = list(run.rule.to_numpy())
    palette = pick_colours(rules, colours, run.attrs, "rule")
    right, top = (max(2.0, 1.1 * float(values.isel(year=[0, -1]).quantile(0.95))) for values in (stock, pressure))
    figure, axes = new_figure(len(rules), size=(5.5, 4.0) if len(rules) == 1 else (3.3, 3.0), title=title)
    for axis, rule in zip(axes, rules, strict=True):
        x, y = (
            v.sel(rule=rule).transpose(..., "year").to_numpy().reshape(-1, v.sizes["year"]) for v in (stock, pressure)
        )
        axis.fill_between([1, right], 0, 1, color=PALETTE[2], alpha=0.13, linewidth=0)
        axis.fill_between([0, 1], 1, top, color=PALETTE[3], alpha=0.13, linewidth=0)
        axis.scatter(x[:, -1].clip(0, right), y[:, -1].clip(0, top), s=6, color=palette[rule], alpha=0.4, linewidth=0)
        axis.plot(np.median(x, axis=0), np.median(y, axis=0), color="black", marker="s", markevery=[0], markersize=4)
        axis.set(xlim=(0, right), ylim=(0, top))
        safe = np.mean((x[:, -1] >= 1) & (y[:, -1] <= 1))
        label(axis, "SSB / SSB at MSY", "Fishing pressure / that at MSY", f"{rule}\n{safe:.0%} end in the green")
    path = Line2D([], [], color="black", marker="s", markersize=4)
    dots = Line2D([], [], color=GREY, marker=".", linestyle="none")
    legend(figure, {"median path, from the square": path, "final year of each replicate": dots})
    return figure


def estimates_against_priors(table: pd.DataFrame, *, title: str = "") -> Figure:
    """A panel per `parameter`, with each `model`'s `estimate` over its `prior_lower`–`prior_upper` range.

    Columns `lower` and `upper`, if there are any, give the estimate a range too.
    """
    parameters, models = table.parameter.unique(), list(table.model.unique())
    figure, axes = new_figure(len(parameters), 4, (2.9, 0.8 + 0.2 * len(models)), title)
    for position, (axis, parameter) in enumerate(zip(axes, parameters, strict=True)):
        rows = table[table.parameter == parameter]
        heights, first = rows.model.map(models.index).to_numpy(float), position % 4 == 0
        axis.hlines(heights, rows.prior_lower, rows.prior_upper, colors="#CCCCCC", linewidth=7)
        if "lower" in rows:
            axis.hlines(heights, rows.lower, rows.upper, colors=PALETTE[0], linewidth=1.6)
        axis.scatter(rows.estimate, heights, color=PALETTE[0], s=20, zorder=3)
        axis.set_yticks(range(len(models)) if first else [], [plain(name) for name in models] if first else [])
        axis.set_ylim(len(models) - 0.4, -0.6)
        axis.locator_params(axis="x", nbins=3)
        axis.xaxis.set_major_formatter(numbers())
        axis.set_xlabel(plain(parameter, 32), fontsize=9)
    fitted = Line2D([], [], color=PALETTE[0], marker="o", linestyle="none")
    legend(figure, {"calibrated": fitted, "assumed prior, central 95%": Patch(color="#CCCCCC")})
    return figure


def agreement(cells: pd.DataFrame, *, title: str = "") -> Figure:
    """Reproduced against published values from `scoring.compare`, and each difference in units of its tolerance."""
    cells = cells[cells.published.notna()]
    misses = ((cells.reproduced - cells.published) / cells.tolerance).clip(-_LARGEST_MISS, _LARGEST_MISS)
    figure, (values, differences) = new_figure(2, size=(4.4, 3.5), title=title)
    entries: dict[str, Artist] = {}
    for (role, agrees), own in cells.groupby(["role", cells.agrees.astype(bool)]):
        style: dict[str, Any] = {"marker": "o", "markersize": 3, "alpha": 0.6} if agrees else {"marker": "x"}
        style |= {"color": _ROLE_COLOURS.get(str(role), GREY), "linestyle": "none"}
        (entries[f"{role}, {'agrees' if agrees else 'misses'}"],) = values.plot(own.published, own.reproduced, **style)
        differences.plot(own.published, misses[own.index], **style)
    ends = [cells.published.min(), cells.published.max()]
    values.plot(ends, ends, color=GREY, linewidth=0.7, zorder=0)
    differences.axhspan(-1, 1, color="#EEEEEE", zorder=0)
    differences.set_ylim(np.array([-1.1, 1.1]) * max(1.5, misses.abs().max()))
    scales = [values.xaxis, values.yaxis, differences.xaxis]
    if ends[1] > 10:
        # Probabilities and tonnages share a table, so the axes are logarithmic away from zero.
        for set_scale, scale in zip(
            (values.set_xscale, values.set_yscale, differences.set_xscale), scales, strict=True
        ):
            set_scale("symlog", linthresh=0.1)
            scale.set_ticks([tick for tick in (0, 1, 10, 100, 10_000) if tick <= 2 * ends[1]])
        least = min(ends[0], cells.reproduced.min())
        limits = min(least / 2, least - 0.02), 2 * max(ends[1], cells.reproduced.max())
        values.set(xlim=limits, ylim=limits)
        differences.set_xlim(limits)
    for scale in scales:
        scale.set_major_formatter(numbers())
    cut = f", cut off at ±{_LARGEST_MISS}" if misses.abs().max() == _LARGEST_MISS else ""
    label(values, "Published (each statistic's unit)", "Reproduced")
    label(differences, "Published (each statistic's unit)", f"Difference / tolerance{cut}")
    legend(figure, dict(sorted(entries.items())))
    return figure
