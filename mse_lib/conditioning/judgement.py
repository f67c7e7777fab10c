"""How far a conditioned model can be trusted: its cautions, one verdict, and what it assumed about the start."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mse_lib.conditioning.assumptions import quantiles
from mse_lib.conditioning.diagnostics import PROFILE_THRESHOLD, estimates, mohns_rho, profile, runs_test
from mse_lib.conditioning.experience import expected
from mse_lib.conditioning.stored import Fitted, fishery_of, intervals_of, opened, stock_of
from mse_lib.errors import InputError

VERDICTS = ("usable", "usable with care", "not usable")
_NOTE, _CARE, _UNUSABLE = range(3)
_FEWEST_DRAWS = 15

_START = "The stock's level when the catches begin (initial_depletion), or the catches before then."
_STATUS = (
    "The stock's status in any year, from another assessment, lengths or ages (status_ranges); "
    "its unfished size (ssb0_range); or its rate of growth (r_range)."
)
_NOT_UNFISHED = "Leaving initial_depletion out; or, if the start is known, any year's status too (status_ranges)."
_CHECK = "A check of the catches and indices for errors and changes of method, and each index's CVs."


class UnusableModelError(InputError):
    """A model's verdict is "not usable"."""


@dataclass(frozen=True)
class Verdict:
    """One of the `VERDICTS` as `level`, with its `reasons`, the gravest first, and the knowledge that `would_help`."""

    level: str
    reasons: tuple[str, ...]
    would_help: tuple[str, ...]

    @property
    def usable(self) -> bool:
        """Whether rules may be tuned on the model, with care or without."""
        return self.level != VERDICTS[_UNUSABLE]

    def __str__(self) -> str:
        remedies = ["What would help:", *self.would_help] if self.would_help else []
        return " ".join([f"The model is {self.level}.", *self.reasons, *remedies])


class _Finding(NamedTuple):
    topic: str
    gravity: int
    sentence: str
    remedy: str = ""


def cautions(fitted: Fitted) -> dict[str, str]:
    """What a reader should know before trusting the model, as sentences by topic; empty if nothing stands out."""
    return {found.topic: found.sentence for found in _findings(opened(fitted))}


def verdict(fitted: Fitted) -> Verdict:
    """Whether the model is usable, usable with care, or not usable: as its gravest caution says."""
    grave = [found for found in _findings(opened(fitted)) if found.gravity > _NOTE]
    remedies = dict.fromkeys(found.remedy for found in grave if found.remedy)
    return Verdict(VERDICTS[grave[0].gravity if grave else _NOTE], tuple(f.sentence for f in grave), tuple(remedies))


def require_usable(fitted: Fitted) -> Verdict:
    """The verdict, or an `UnusableModelError` that gives it. Call this before tuning a rule or advising a TAC."""
    if not (judged := verdict(fitted)).usable:
        raise UnusableModelError(f"No rule is tuned and no TAC is advised. {judged}")
    return judged


def start_assumption(fitted: Fitted) -> str:
    """What was assumed about the stock in the first year, and what the fit made of it."""
    fit = opened(fitted)
    start, year = estimates(fit).loc["initial_depletion"], int(fit.year[0])
    assumed = f"{start.prior_lower:.0%} to {start.prior_upper:.0%} of its unfished size"
    if _start_was_given(fit):
        said = f"The stock in {year} was assumed to be {'about unfished: ' if _is_unfished(start) else 'at '}{assumed}."
    elif ends := _status_ranges(fit).get(str(year)):
        said = f"The stock in {year} was assumed to be at {ends[0]:.0%} to {ends[1]:.0%} of its size at MSY."
    else:
        said = f"The stock's level in {year} is not known."
        said += f" From assessed stocks with similar records it was assumed to be {assumed}."
    found = f"{start['median']:.0%} of its unfished size ({start.lower:.0%} to {start.upper:.0%})"
    return f"{said} The fit puts it at {found}."


def _findings(fit: xr.Dataset) -> list[_Finding]:
    table = estimates(fit)
    found = [*_of_status(fit, table), *_of_fitting(fit, table), *_of_indices(fit), *_of_conflict(fit, table)]
    return sorted(found, key=lambda finding: -finding.gravity)


def _of_status(fit: xr.Dataset, table: pd.DataFrame) -> Iterator[_Finding]:
    data, stock = fishery_of(fit), stock_of(fit)[0]
    status, msy, start = (table.loc[name] for name in ("last_ssb_over_ssb_msy", "msy", "initial_depletion"))
    if status.upper / status.lower > 4:
        span = f"from {status.lower:.0%} to {status.upper:.0%} of its size at MSY"
        gravity = _UNUSABLE if status.lower < 0.5 and status.upper > 2 else _CARE
        yield _Finding("status", gravity, f"The data leave the stock in {data.last_year} anywhere {span}.", _STATUS)
    if msy.upper / msy.lower > 10 and (vague := _vagueness(profile(fit))):
        yield _Finding("confounding", _NOTE, f"{vague} MSY is uncertain by a factor of {msy.upper / msy.lower:.0f}.")
    peak = float(np.median(stock.history["ssb"] / stock.reference_points["ssb0"][:, None], axis=0).max())
    if peak > 1.4:
        sentence = f"The fitted stock reaches {peak:.1f} times its unfished size, which the model cannot explain."
        yield _Finding("peak", _UNUSABLE if peak > 2 else _CARE, sentence, _START)
    usual, first_catch = quantiles(expected(data)["initial_depletion"]), data.catch[0] / data.catch.max()
    signs = (
        f"The catch of {data.first_year} was {first_catch:.0%} of the largest, and assessed stocks with similar records"
    )
    signs += f" began at {usual[0]:.0%} to {usual[2]:.0%} of their unfished size."
    if _start_was_given(fit) and _is_unfished(start) and (first_catch > 0.3 or usual[1] < 0.5):
        gravity = _UNUSABLE if usual[1] < 0.45 and not _status_ranges(fit) else _CARE
        yield _Finding(
            "start",
            gravity,
            f"The stock is assumed to be about unfished at first, which is doubtful. {signs}",
            _NOT_UNFISHED,
        )
    elif not (_start_was_given(fit) or _status_ranges(fit)) and usual[2] / usual[0] > 8:
        yield _Finding("start", _CARE, f"The stock may have been depleted before the record begins. {signs}", _START)


def _of_fitting(fit: xr.Dataset, table: pd.DataFrame) -> Iterator[_Finding]:
    tried = fit.attrs["draws_tried"]
    if not fit.converged:
        yield _Finding("best fit", _NOTE, "The best fit did not converge, so the diagnostics are rough.")
    if (failed := tried - fit.sizes["draw"]) > 0.1 * tried:
        sentence = f"{failed} of {tried} draws did not converge or could not yield the past catches."
        sentence += " They were left out, so the uncertainty may be understated."
        yield _Finding("draws", _UNUSABLE if failed > tried / 2 else _CARE, sentence, _CHECK)
    if fit.sizes["draw"] < _FEWEST_DRAWS:
        yield _Finding("few draws", _CARE, f"{fit.sizes['draw']} draws are too few to show the uncertainty.")
    if abs(rho := mohns_rho(fit)) > 0.2:
        sentence = (
            f"Estimates shift as data are added: with up to {fit.sizes['peel'] - 1} years left out, the latest stock "
            f"level comes out {abs(rho):.0%} {'higher' if rho > 0 else 'lower'} than it does with all of them."
        )
        yield _Finding("retrospective", _CARE, sentence, _CHECK)
    if outside := list(table.index[(table["median"] < table.prior_lower) | (table["median"] > table.prior_upper)]):
        yield _Finding("priors", _CARE, f"The data push {' and '.join(outside)} outside the range that was assumed.")


def _of_indices(fit: xr.Dataset) -> Iterator[_Finding]:
    data, runs = fishery_of(fit), runs_test(fit)
    if data.notes:
        yield _Finding("years without catch", _NOTE, " ".join(data.notes))
    followed, old = data.followed_index(), intervals_of(fit)
    if (sigma := float(fit.index_sigma.median("draw").min())) > 0.6:
        sentence = f"No index follows the stock closely: the best is typically out by a factor of {np.exp(sigma):.1f}."
        yield _Finding("noise", _UNUSABLE if sigma > 1 else _CARE, sentence, _CHECK)
    for name in data.indices:
        sentence = f"Index {name!r} has no value since {max(data.observed(name))}, so it is taken to have ended."
        if data.has_ended(name) and name == followed:
            remedy = "An index that goes on. If one is only reported late, its lag."
            yield _Finding(f"end of {name}", _UNUSABLE, f"{sentence} No index is left for a rule to follow.", remedy)
        elif data.has_ended(name):
            yield _Finding(f"end of {name}", _NOTE, f"{sentence} Unless told otherwise, a rule follows {followed!r}.")
        if old and old[name] != (0 if data.has_ended(name) else data.interval(name)):
            sentence = (
                f"As when this model was stored, index {name!r} is not simulated in the years that its record suggests."
            )
            yield _Finding(f"future of {name}", _CARE, sentence, "Conditioning the model again.")
        if runs.p_value[name] < 0.01 or fit.index_autocorrelation.sel(series=name) > 0.5:
            sentence = f"The model misses index {name!r} on the same side for years at a time."
            yield _Finding(f"runs in {name}", _CARE, sentence, _CHECK)


def _of_conflict(fit: xr.Dataset, table: pd.DataFrame) -> Iterator[_Finding]:
    status = table.loc["last_ssb_over_ssb_msy", "median"]
    for name, without in fit.status_without.to_series().items() if "status_without" in fit else ():
        if (factor := max(without / status, status / without)) > 1.5:
            sentence = (
                f"The result hangs on index {name!r}: with it the stock is put at {status:.0%} of its size at MSY, "
            )
            sentence += f"and by the other indices alone at {without:.0%}."
            remedy = "A choice of the indices to believe (indices), or their errors (index_sigma_ranges)."
            yield _Finding(f"conflict in {name}", _UNUSABLE if factor > 2 else _CARE, sentence, remedy)


def _vagueness(table: pd.DataFrame) -> str:
    """Whether the profile's 95% interval is open, or so wide that the prior decides."""
    name, tried = table.index.name, table.index.to_numpy()
    fine = np.linspace(tried[0], tried[-1], 2000)
    low, high = fine[np.interp(fine, tried, table.rise) <= PROFILE_THRESHOLD][[0, -1]]
    if not (high / low > 5 or low == tried[0] or high == tried[-1] if name == "r" else high - low > 0.4):
        return ""
    return (
        f"The data cannot tell {'r from K' if name == 'r' else 'steepness from SSB0'}, that is, a small productive "
        f"stock from a large unproductive one: any {name} from {low:.2g}{' or less' * int(low == tried[0])} to "
        f"{high:.2g}{' or more' * int(high == tried[-1] and name == 'r')} fits about as well."
    )


def _is_unfished(start: pd.Series) -> bool:
    return bool(start.prior_upper > 1 and start.prior_lower > 0.7)


def _start_was_given(fit: xr.Dataset) -> bool:
    arguments = json.loads(fit.attrs.get("arguments", "{}"))
    return bool(arguments.get("initial_depletion", 1) or arguments["initial_depletion_cv"])


def _status_ranges(fit: xr.Dataset) -> dict[str, list[float]]:
    return json.loads(fit.attrs.get("arguments", "{}")).get("status_ranges", {})
