"""A run as a file for Slick 1.0.3, the viewer of MSE results: one S4 object in R's serialised form."""

import datetime
import gzip
import re
import struct
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mse_lib.engine.metrics import STANDARD, Statistic, managed, values_of
from mse_lib.engine.observations import Array
from mse_lib.errors import InputError
from mse_lib.files import atomic

_SYMBOL, _PAIR, _STRING, _INTEGERS, _DOUBLES, _STRINGS, _LIST, _S4, _END = 1, 2, 9, 13, 14, 16, 19, 25, 254
_HAS_CLASS, _HAS_ATTRIBUTES, _HAS_TAG, _UTF8, _IS_S4 = 1 << 8, 1 << 9, 1 << 10, 8 << 12, 16 << 12
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#999933", "#332288")
_ORDER = ("replicate", "scenario", "rule", "year")


def export_slick(
    run: xr.Dataset,
    path: str | Path,
    statistics: Statistic | Iterable[Statistic] | None = None,
    *,
    title: str = "Management strategy evaluation",
) -> None:
    """Write a run for Slick. An earlier file stays whole if this fails.

    `statistics` are by default the standard ones that the run's variables allow. The Kobe page has no values for
    a stock without MSY reference points.
    """
    if not isinstance(run, xr.Dataset) or "first_managed_year" not in run.attrs or not {*_ORDER} <= {*run.coords}:
        raise InputError("Only a run, as `simulate` returns it, can be exported to Slick.")
    run = run.expand_dims([name for name in _ORDER if name not in run.dims])
    if not all(run.sizes.values()) or run.year.max() < run.attrs["first_managed_year"]:
        raise InputError("The run has no rules, scenarios, replicates or managed years left to export.")
    rules, scenarios = ([str(name) for name in run[key].to_numpy()] for key in ("rule", "scenario"))
    colours = [_COLOURS[at % len(_COLOURS)] for at in range(len(rules))]
    factors = _frame(Factor=["Scenario"] * len(scenarios), Level=scenarios, Description=[*map(_plain, scenarios)])
    slick = _object(
        "Slick",
        Title=_strings(_plain(title)),
        Subtitle=_strings(f"{run.sizes['replicate']:,} replicates"),
        Date=_strings(datetime.date.today().isoformat()),
        **dict.fromkeys(("Author", "Email", "Institution"), _strings("")),
        Introduction=_strings("Simulated in a closed loop. Every rule meets the same random numbers."),
        MPs=_object("MPs", **_names(rules, rules, rules), Color=_strings(*colours), Preset=_list()),
        OMs=_object("OMs", Factors=factors, Design=_frame(Scenario=scenarios), Preset=_list()),
        **_statistics_pages(run, statistics),
        Kobe=_kobe(run),
        Timeseries=_timeseries(run),
    )
    try:
        with atomic(path) as temporary:
            temporary.write_bytes(gzip.compress(b"X\n" + _integers(2, 0x040202, 0x020300) + slick, 1, mtime=0))
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}).") from error


def _statistics_pages(run: xr.Dataset, chosen: Statistic | Iterable[Statistic] | None) -> dict[str, bytes]:
    found = []
    for statistic in STANDARD if chosen is None else [chosen] if isinstance(chosen, Statistic) else chosen:
        with suppress(*[InputError] * (chosen is None)):
            found.append((statistic, values_of(statistic, run).mean(axis=3).T))
    if not found:
        raise InputError("There are no statistics to export: the standard ones need `ssb`, `tac` or `reported_catch`.")
    values = np.stack([np.broadcast_to(value, [run.sizes[key] for key in _ORDER[:3]]) for _, value in found], axis=3)
    means = values.mean(axis=0)
    signed = means * [1 if statistic.higher_is_better else -1 for statistic, _ in found]
    worst, best = np.fmin.reduce(signed, axis=1, keepdims=True), np.fmax.reduce(signed, axis=1, keepdims=True)
    scores = np.divide(signed - worst, best - worst, out=np.where(np.isnan(signed), np.nan, 1), where=best > worst)

    codes = [statistic.name for statistic, _ in found]
    labels = [statistic.description.replace("{unit}", run.attrs.get("catch_unit", "t")) for statistic, _ in found]
    texts = [
        f"{a}; {'higher' if s.higher_is_better else 'lower'} is better."
        for a, (s, _) in zip(labels, found, strict=True)
    ]
    averaged = _names(codes, labels, [f"{text} The mean of the replicates." for text in texts])
    ranked = _names(codes, labels, [f"{label}, from 0 for the worst rule to 1 for the best." for label in labels])
    shades = {"Color": _strings("darkblue", "lightblue"), "MinValue": _numbers(np.nan), "MaxValue": _numbers(np.nan)}
    defaults = _list(_strings("overall"), _strings("boxplot"))
    return {
        "Boxplot": _page("Boxplot", _names(codes, labels, texts), values, Defaults=defaults),
        "Quilt": _page("Quilt", averaged, means, **shades),
        "Spider": _page("Spider", ranked, scores),
        "Tradeoff": _page("Tradeoff", averaged, means),
    }


def _kobe(run: xr.Dataset) -> bytes:
    years = managed(run, "year")
    values = np.full([*(run.sizes[key] for key in _ORDER[:3]), 2, len(years)], np.nan)
    if {"ssb", "catch", "ssb_msy", "msy"} <= {*run}:
        stock = managed(run, "ssb") / run.ssb_msy.where(run.ssb_msy > 0)
        values = _stack([stock, managed(run, "catch") / run.msy.where(run.msy > 0) / stock.clip(1e-9)])
    codes = ["SB/SBMSY", "U/UMSY"]
    names = _names(codes, codes, ["Spawning biomass over that at MSY.", "Catch / SSB over its value at MSY."])
    limits = {"Target": _numbers(1), "Limit": _NULL, "Defaults": _list(), "TimeTerminal": _numbers([])}
    return _page("Kobe", names, values, Time=_numbers(years), TimeLab=_strings("Year"), **limits)


def _timeseries(run: xr.Dataset) -> bytes:
    unit = run.attrs.get("catch_unit", "t")
    spawning = "Spawning output (eggs)" if run.attrs.get("ssb_unit") == "eggs" else f"Spawning biomass ({unit})"
    if {"ssb", "ssb0"} <= {*run}:
        run = run.assign(depletion=run.ssb / run.ssb0)
    labels = {"ssb": spawning, "depletion": "SSB / SSB0", "catch": f"Catch ({unit})", "tac": f"TAC ({unit})"}
    labels = {key: label for key, label in labels.items() if key in run}
    labels = labels or {str(key): str(key) for key in run if "year" in run[key].dims}
    now = max(run.attrs["first_managed_year"] - 1, int(run.year[0]))
    times = {"Time": _numbers(run.year), "TimeNow": _numbers(now), "TimeLab": _strings("Year")}
    names, values = _names([*labels], [*labels.values()], [*labels.values()]), _stack([run[key] for key in labels])
    return _page("Timeseries", names, values, **times, Target=_NULL, Limit=_NULL, RefPoints=_list())


def _stack(indicators: list[xr.DataArray]) -> Array:
    return np.stack([values.transpose(*_ORDER).to_numpy() for values in indicators], axis=3)


def _plain(text: str) -> str:
    """Slick may show a title or description as HTML or Markdown. A space keeps a tag or link from being one."""
    return re.sub(r"<(?=[A-Za-z/!?])|\](?=\()", r"\g<0> ", text)


def _names(codes: list[str], labels: list[str], descriptions: list[str]) -> dict[str, bytes]:
    return {"Code": _strings(*codes), "Label": _strings(*labels), "Description": _strings(*map(_plain, descriptions))}


def _page(kind: str, names: Mapping[str, bytes], values: Array, **slots: bytes) -> bytes:
    return _object(kind, **names, Value=_numbers(values), **slots, Preset=_list(), Misc=_list())


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)


def _string(text: str) -> bytes:
    encoded = text.replace("\0", "").encode(errors="replace")
    return _integers(_STRING | _UTF8, len(encoded)) + encoded


def _item(kind: int, body: bytes, attributes: Mapping[str, bytes]) -> bytes:
    if not attributes:
        return _integers(kind) + body
    pairs = (_integers(_PAIR | _HAS_TAG, _SYMBOL) + _string(name) + value for name, value in attributes.items())
    flags = _HAS_ATTRIBUTES | _HAS_CLASS * ("class" in attributes)
    return b"".join([_integers(kind | flags), body, *pairs, _integers(_END)])


def _strings(*texts: str, **attributes: bytes) -> bytes:
    return _item(_STRINGS, _integers(len(texts)) + b"".join(map(_string, texts)), attributes)


def _list(*items: bytes, **attributes: bytes) -> bytes:
    return _item(_LIST, _integers(len(items)) + b"".join(items), attributes)


def _numbers(values: ArrayLike) -> bytes:
    array = np.asarray(values, ">f8")
    shape = {"dim": _integers(_INTEGERS, array.ndim, *array.shape)} if array.ndim > 1 else {}
    return _item(_DOUBLES, _integers(array.size) + array.tobytes("F"), shape)


def _frame(**columns: Sequence[str]) -> bytes:
    count = len(next(iter(columns.values())))
    attributes = {"class": _strings("data.frame"), "row.names": _integers(_INTEGERS, count, *range(1, count + 1))}
    return _list(*(_strings(*column) for column in columns.values()), **attributes, names=_strings(*columns))


def _object(kind: str, /, **slots: bytes) -> bytes:
    return _item(_S4 | _IS_S4, b"", slots | {"class": _strings(kind, package=_strings("Slick"))})


_NULL = _integers(_SYMBOL) + _string("\x01NULL\x01")
