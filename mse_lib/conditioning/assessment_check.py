"""The proof of an import: a report's own forecast and reference points, worked out again with our stock.

Also what a user must be told of the ways in which projections depart from the report.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mse_lib.conditioning.assessment_stock import Model, benchmark_stock, is_bycatch, regime
from mse_lib.formats.stock_synthesis import BYCATCH, Report
from mse_lib.stocks.age import AgeStructuredStock

FORECAST_TOLERANCE = 0.001
REFERENCE_TOLERANCE = 0.01
# The yield curve is flat at its top, so the place of the top is less sure than its height.
SSB_MSY_TOLERANCE = 0.05
LARGEST_GRADIENT = 0.01
NO_ERRORS = (
    "The report has no standard errors, so the present state is taken as known and risks are understated. "
    "Run Stock Synthesis with the Hessian, or give an ssb_cv."
)

Row = tuple[str, int | None, float, float, float]


def comparison(model: Model, stock: AgeStructuredStock) -> pd.DataFrame:
    rows = _forecast(model, stock) + _reference_points(model, stock)
    table = pd.DataFrame(rows, columns=["quantity", "year", "report", "ours", "tolerance"]).astype({"year": "Int64"})
    table.insert(4, "difference", (table.ours / table.report - 1).mask(table.ours == table.report, 0))
    return table.assign(agrees=table.difference.abs() <= table.tolerance)


def _forecast(model: Model, stock: AgeStructuredStock) -> list[Row]:
    report, years = model.report, model.report.forecast_years
    series, recruitment = report.series.loc[years], report.recruitment.loc[years]
    # Stock Synthesis adds 0.1 to SSB in its curve, which shows where SSB is a small number.
    ssb, beta = series.spawnbio.to_numpy(), stock.ssb0 * (1 - stock.steepness) / (5 * stock.steepness - 1)
    nudge = (ssb + 0.1) / ssb * (beta + ssb) / (beta + ssb + 0.1)
    luck = (recruitment.pred_recr / recruitment.exp_recr).to_numpy() / regime(report) * nudge
    ours = stock.replay(report.by_fleet("f", years) * model.peaks, luck)
    catch = np.sum([ours[f"catch_{fleet.name}"] for fleet in stock.fleets], axis=0)
    dead, names = report.by_fleet("dead(b)", years), ("ssb", "forecatch", "recr")
    derived_ssb, derived_catch, derived_recruits = (np.array([report.answer(f"{n}_{y}") for y in years]) for n in names)
    if np.allclose(derived_catch, dead @ ~is_bycatch(report), rtol=1e-4):  # It may leave bycatch out.
        derived_catch += dead @ is_bycatch(report)
    compared = {
        f"SSB ({stock.ssb_unit or 't'})": (ssb, derived_ssb, ours["ssb"]),
        "Dead catch (t)": (dead.sum(axis=1), derived_catch, catch),
        "Recruits (thousands)": (recruitment.pred_recr, derived_recruits, ours["recruits"]),
    }
    rows: list[Row] = []
    for quantity, columns in compared.items():
        for year, in_series, derived, own in zip(years, *columns, strict=True):
            # The report gives most answers twice. Should they differ, ours must match both.
            stated = derived if derived and abs(derived - own) > abs(in_series - own) else in_series
            rows.append((quantity, year, stated, own, FORECAST_TOLERANCE))
    return rows


def _reference_points(model: Model, forecast: AgeStructuredStock) -> list[Row]:
    report, unit = model.report, forecast.ssb_unit or "t"
    stock = benchmark_stock(report, forecast)
    shares, fixed = np.array([(fleet.share, fleet.fixed_f) for fleet in stock.fleets]).T
    ssb, by_fleet = stock.equilibrium(np.geomspace(1e-4, 100, 10_000)[:, None] * shares / shares.sum() + fixed)
    ssb_msy, msy = report.answer("ssb_msy"), report.answer("dead_catch_msy")
    # The report does not say whether bycatch counts towards its MSY, nor whether it was part of what was maximised.
    yields = by_fleet.sum(axis=1), by_fleet @ (fixed == 0)
    catch = min(yields, key=lambda each: abs(np.interp(-ssb_msy, -ssb, each) - msy))
    top = min((each.argmax() for each in yields), key=lambda position: abs(ssb[position] - ssb_msy))
    rows: list[Row] = [
        (f"SSB0 ({unit})", None, report.answer("ssb_unfished"), float(stock.ssb0), REFERENCE_TOLERANCE),
        ("Yield at the report's SSB at MSY (t)", None, msy, np.interp(-ssb_msy, -ssb, catch), REFERENCE_TOLERANCE),
    ]
    if _msy_is_maximum(report):
        rows.append(("MSY (t)", None, msy, catch[top], REFERENCE_TOLERANCE))
        rows.append((f"SSB at MSY ({unit})", None, ssb_msy, ssb[top], SSB_MSY_TOLERANCE))
    return rows


def _msy_is_maximum(report: Report) -> bool:
    return bool(re.search("calculate|maximize_dead", report.msy_basis))


def why_not(table: pd.DataFrame, model: Model) -> str:
    """The worst of the rows that disagree, and the cause where the report shows one."""
    report, wrong = model.report, table[~table.agrees]
    ahead = wrong[wrong.year.notna()]
    shown = ahead if len(ahead) else wrong
    worst = shown.loc[shown.difference.abs().fillna(np.inf).idxmax()]
    when = "" if worst.year is pd.NA else f" in {worst.year}"

    years = report.forecast_years
    schedules = {"spawning output at age": [report.selex("Fecund", None, years)]}
    schedules["natural mortality"] = [np.array([report.natural_mortality(year) for year in years[[0, -1]]])]
    for name, factor in (("selectivity", "Asel2"), ("the weight of the catch", "bodywt")):
        schedules[name] = [report.selex(factor, fleet, years) for fleet in report.fishing_fleets]
    varying = [name for name, found in schedules.items() if any(np.any(abs(v - v[0]) > 1e-3 * v.max()) for v in found)]
    if len(ahead) and varying:
        cause = f"In the report's forecast there are changes in {' and '.join(varying)}, which our stock holds constant"
    elif report.parameters.index.str.match(r"sr_(ln|bh).*_(blk|env|dev|trend)").any():
        cause = "Its recruitment curve changes with time, and ours does not"
    elif len(ahead):
        cause = "The cause is unexplained: the model has a feature that our stock lacks, or the file was altered"
    else:
        cause = "The cause is unexplained: its reference points may rest on settings that are not in the report"
    return (
        f"our stock does not match this model, so no scenario is made. {worst.quantity}{when} is {worst.report:.6g} in "
        f"the report and {worst.ours:.6g} here, where {worst.tolerance:.1%} is allowed. {cause}. See check()"
    )


def final_gradient(report: Report) -> float:
    return float(report.find(r"Convergence_Level: *(\d+\.?\d*(?:e[-+]\d+)?) ", "0"))


def departures(report: Report, stock: AgeStructuredStock) -> Iterator[str]:
    if "SIMULATED" in report.text[:1000]:
        yield "This report is simulated. It describes no real stock, and Stock Synthesis did not write it."
    if not report.cv(f"ssb_{report.present_year}"):
        yield NO_ERRORS
    if (gradient := final_gradient(report)) > LARGEST_GRADIENT:
        yield f"The assessment may not have converged: its final gradient is {gradient:.3g}."
    if stock.ssb_unit:
        yield "SSB is spawning output, in eggs at the assessment's own scale, not in tonnes."
    if report.empirical_weights:
        yield "With empirical weights the report does not state the unit of SSB; it is judged from its size."

    years, directed = [report.years[-1], report.forecast_years[-1]], ~is_bycatch(report)
    dead, landed = (report.by_fleet(kind, years) * directed for kind in ("dead(b)", "retain(b)"))
    if (discarded := 1 - landed[0].sum() / dead[0].sum()) > 1e-4:
        yield f"Catches and TACs include dead discards, which were {discarded:.1%} of the last catch."
    last, later = dead / dead.sum(axis=1, keepdims=True)
    if abs(later - last)[k := np.argmax(abs(later - last))] > 0.1:
        yield (
            f"The fleets share F as in the forecast's last year, when {stock.fleets[k].name} takes {later[k]:.0%} of "
            f"the catch. In {years[0]} it took {last[k]:.0%}."
        )
    for fleet in (fleet for fleet in report.fleets if fleet.kind == BYCATCH):
        yield f"{fleet.name} takes only bycatch: it keeps the forecast's last F, outside the TAC and the catch."

    forecast, sigma = report.recruitment.loc[report.forecast_years], stock.recruitment.sigma
    if (off := (forecast.pred_recr / forecast.exp_recr / regime(report) - 1).abs().max()) > 0.01:
        yield f"The report's forecast has recruits up to {off:.0%} off the curve. Projections vary about the curve."
    if not 0.5 * (spread := report.deviations.std()) <= sigma <= 2 * spread and len(report.deviations) > 1:
        yield f"Future recruits vary with the report's sigmaR of {sigma:.2g}, but its past ones by {spread:.2f}."

    if not _msy_is_maximum(report):
        yield f"The report's MSY has the basis {report.msy_basis!r}; that of projections is the largest dead catch."
    labels = {"SSB0": ("ssb0", "ssb_virgin"), "SSB at MSY": ("ssb_msy", "ssb_msy"), "MSY": ("msy", "dead_catch_msy")}
    shifts = {text: stock.reference_points[key][0] / report.answer(own) - 1 for text, (key, own) in labels.items()}
    if shifted := [f"{text} by {shift:+.1%}" for text, shift in shifts.items() if abs(shift) > 0.005]:
        yield (
            "Projections are judged by their own reference points: those of the forecast's biology and of the "
            f"fleets under the TAC. These differ from the report's: {', '.join(shifted)}."
        )
