"""Estimate the default priors of `condition` from assessed stocks, and score them by cross-validation.

    python tools/estimate_priors.py           # prints the tables of docs/conditioning.md
    python tools/estimate_priors.py --write   # also rewrites data/parameters/real_stocks.toml

MSE_REFERENCE_DATA must name a folder with real_stocks/ram.csv: a row for each stock and year, with the columns stock,
year, catch, index and b_over_bmsy. It takes about four minutes of one core.
"""

import argparse
import os
import warnings
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import softmax

import mse_lib as mse
from mse_lib import conditioning
from mse_lib.conditioning import experience, posterior
from mse_lib.conditioning.assumptions import Assumptions
from mse_lib.engine.draws import Draws
from mse_lib.files import DATA, write_text
from mse_lib.stocks.biomass import log_depletion_at_msy

FOLDS, PARTICLES = 10, 1000
# The features behind each prior's mean and its log SD.
TERMS = {
    "initial_depletion": (["first_catch", "first_index", "contrast"], ["first_index", "contrast"]),
    "shape": ([], []),
    "msy": (["recent_catch"], []),
    "status": (["first_catch", "contrast"], []),
}
# The mean and SD of priors so wide that draws made under them can be reweighted to any others.
WIDE = {"initial_depletion": (-0.8, 1.3), "shape": (-0.1, 0.6), "msy": (-0.8, 1.3), "status": (-0.5, 1.8)}
HEADER = """\
# Written by tools/estimate_priors.py, from {count} stocks of the RAM Legacy Stock Assessment Database (4.41, 4.491).
# Each prior is normal on the log scale; its mean and log SD are linear in the features, which are cut to these ranges.
"""


def degraded(data: mse.Fishery, kind: str, seed: int) -> mse.Fishery:
    """A copy with a worse survey: noisier, with gaps, in any unit, and perhaps late or replaced by another."""
    rng, age = np.random.default_rng(seed), data.last_year - data.years
    values = data.indices["index"] * rng.lognormal(rng.normal(0, 5), 0.3, len(age))
    values[(rng.random(len(age)) < 0.15) & (age > 1)] = np.nan
    if kind == "late":
        return replace(data, indices={"index": np.where(age < rng.integers(15, 36), values, np.nan)})
    change = rng.integers(6, 15)
    old, new = np.where(age >= change, values, np.nan), np.where(age < change, values * rng.lognormal(0, 3), np.nan)
    return replace(data, indices={"old": old, "new": new})


def wide_draws(data: mse.Fishery) -> np.ndarray:
    """The logarithms that have priors, by (prior, draw), under the `WIDE` priors."""
    priors = {name: {"mean": {"constant": m}, "log_sd": {"constant": np.log(s)}} for name, (m, s) in WIDE.items()}
    known = {"priors": priors, "ranges": dict.fromkeys(experience.features(data), (0, 0))}
    assumed = Assumptions("pella", None, "mid")
    with patch.object(experience, "coefficients", lambda: known):
        found = posterior.of_biomass(assumed.record(data), assumed.priors(data), Draws(1, range(PARTICLES)))
    p = found.parameters | {"process_sigma": 0.0}
    stock = replace(found.problem.model, shape=p["shape"]).stock(p)
    points = stock.reference_points
    values = p["initial_depletion"], 1 + p["shape"], points["msy"], stock.history["ssb"][:, -1] / points["ssb_msy"]
    return np.log([np.resize(each, PARTICLES) for each in values])


def normal(name: str, coefficients: np.ndarray, records: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """A prior's mean and SD for each record, as columns."""
    for_mean, for_sd = (records[["constant", *terms]].to_numpy() for terms in TERMS[name])
    slopes = np.split(coefficients[:, None], [for_mean.shape[1]])
    return for_mean @ slopes[0], np.exp(for_sd @ slopes[1])


def estimate(records: pd.DataFrame, draws: np.ndarray) -> dict:
    """The coefficients, from the records' features and assessments, and their `wide_draws`."""
    # A stock with hardly any catch at first, and well above Bmsy, began near K: so its assessment shows Bmsy/K.
    at_msy = -records.first_status[(records.first_catch**2 < 0.1) & (records.first_status > np.log(1.5))]
    grid = np.linspace(-2.1, 1.2, 200)
    shapes = np.interp(at_msy, log_depletion_at_msy(np.expm1(grid)), grid)
    found = {"shape": np.array([shapes.mean(), np.log(shapes.std())])}

    # Elsewhere only B/Bmsy is known, so the spread of Bmsy/K adds to that of the first depletion.
    def start_cost(coefficients: np.ndarray) -> float:
        mean, sd = normal("initial_depletion", coefficients, records)
        variance = sd[:, 0] ** 2 + at_msy.var()
        return float(np.sum(np.log(variance) + (records.first_status + at_msy.mean() - mean[:, 0]) ** 2 / variance))

    found["initial_depletion"] = minimize(start_cost, np.zeros(7)).x

    # MSY and the last status get the priors under which the posterior gives the assessments the highest density.
    def log_weights(name: str, coefficients: np.ndarray) -> np.ndarray:
        values, (mean, sd) = draws[:, list(TERMS).index(name)], normal(name, coefficients, records)
        return (((values - WIDE[name][0]) / WIDE[name][1]) ** 2 - ((values - mean) / sd) ** 2) / 2

    settled = sum(log_weights(name, coefficients) for name, coefficients in found.items())
    near = np.exp(-(((draws[:, -1] - records[["last_status"]].to_numpy()) / 0.25) ** 2) / 2) + 1e-5

    def status_cost(both: np.ndarray) -> float:
        weights = softmax(settled + log_weights("msy", both[:3]) + log_weights("status", both[3:]), axis=1)
        return float(both @ both - np.log((weights * near).sum(axis=1)).sum())

    found["msy"], found["status"] = np.split(minimize(status_cost, np.zeros(7), tol=0.01).x, [3])
    priors = {}
    for name, terms in TERMS.items():
        slopes = iter(found[name].round(3).tolist())
        parts = zip(("mean", "log_sd"), terms, strict=True)
        priors[name] = {part: {term: next(slopes) for term in ("constant", *used)} for part, used in parts}
    ranges = records[["first_catch", "first_index", "contrast", "recent_catch"]].quantile([0.01, 0.99]).round(3)
    return {"ranges": ranges.to_dict("list"), "priors": priors}


def as_toml(known: dict, count: int) -> str:
    lines = [HEADER.format(count=count), "[ranges]", *(f"{name} = {ends}" for name, ends in known["ranges"].items())]
    for name, parts in known["priors"].items():
        lines += ["", f"[priors.{name}]"]
        lines += [f"{part}.{term} = {slope}" for part, slopes in parts.items() for term, slope in slopes.items()]
    return "\n".join([*lines, ""])


def judged(data: mse.Fishery, known: dict) -> dict:
    with patch.object(experience, "coefficients", lambda: known):
        fit = conditioning.condition(data, draws=100)
        status = conditioning.estimates(fit).loc["last_ssb_over_ssb_msy", ["lower", "median", "upper"]]
        topics = [topic.partition(" in ")[0] for topic in conditioning.cautions(fit)]
        return {**np.log(status), "verdict": conditioning.verdict(fit).level, "cautions": topics}


def scores(results: pd.DataFrame) -> pd.Series:
    """On the log scale. The interval score (Gneiting and Raftery) is the 95% range's width plus 40 times any miss."""
    assessed, error = results.last_status, (results["median"] - results.last_status).abs()
    miss = (results.lower - assessed).clip(lower=0) + (assessed - results.upper).clip(lower=0)
    found = {
        "stocks": len(results),
        "covered": (miss == 0).mean(),
        "interval score": (results.upper - results.lower + 40 * miss).mean(),
        "overfished, called surely healthy": (results.lower[assessed < 0] > 0).mean(),
        "median log error": error.median(),
        "wrong by a factor of 2": (error > np.log(2)).mean(),
    }
    return pd.Series(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--write", action="store_true", help="rewrite the shipped coefficients")
    write = parser.parse_args().write
    path = Path(os.environ.get("MSE_REFERENCE_DATA", "")) / "real_stocks" / "ram.csv"
    if not path.is_file():
        parser.error("MSE_REFERENCE_DATA must name a folder with real_stocks/ram.csv")
    warnings.simplefilter("ignore", conditioning.ConditioningWarning)

    stocks, training, rows = [], [], []
    for number, (_, table) in enumerate(pd.read_csv(path).groupby("stock")):
        data, status = mse.Fishery(table.year, table.catch, {"index": table["index"]}), table.b_over_bmsy.dropna()
        facts = {"fold": number % FOLDS, "first_status": np.log(status.iloc[0]), "last_status": np.log(status.iloc[-1])}
        stocks.append((data, facts))
        for copy in (data, degraded(data, "late" if number % 3 else "replaced", number)):
            training.append(wide_draws(copy))
            rows.append(experience.features(copy) | facts | {"constant": 1.0})
    records, draws = pd.DataFrame(rows), np.array(training)
    text = as_toml(estimate(records, draws), len(stocks))
    print(text, flush=True)
    if write:
        write_text(DATA / "parameters" / "real_stocks.toml", text)

    without = [estimate(records[records.fold != fold], draws[records.fold != fold]) for fold in range(FOLDS)]
    rows = []
    for seed, (data, facts) in enumerate(stocks, start=len(stocks)):
        copies = {"as given": data} | {kind: degraded(data, kind, seed) for kind in ("late", "replaced")}
        rows += [facts | judged(copy, without[facts["fold"]]) | {"index": kind} for kind, copy in copies.items()]
    results = pd.DataFrame(rows)
    for table, by in (
        (results, "index"),
        (results, ["index", "verdict"]),
        (results.explode("cautions"), ["index", "cautions"]),
    ):
        print(table.groupby(by).apply(scores).round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
