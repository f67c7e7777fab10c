"""A yearly abundance index from dive records, by a linear mixed model (Neubauer 2019, equations 1–4)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse

from mse_lib.engine.observations import Array
from mse_lib.errors import InputError, unknown

_YEAR_COLUMNS = ("fishing_year", "offset_year")
_MAX_LEVELS = 1_000


@dataclass(frozen=True, eq=False)
class StandardisedCpue:
    """The fitted model.

    `index` has a row a year: `records`; `raw`, the geometric mean CPUE in kg/h; `cpue`, that of a typical
    diver and area in the records' average conditions; `relative`, `cpue` over its geometric mean; `se`, the
    standard error of log `relative`; and `lower` and `upper`, the 95% interval that `se` gives `cpue`.

    `coefficients` (β) has an `estimate` and `se` for the intercept, and for each year and condition against
    the first. Effects, standard deviations and residuals are on the log scale.
    """

    index: pd.DataFrame
    coefficients: pd.DataFrame
    sd_diver: float  # τ
    sd_area: float  # ζ
    sd_residual: float  # σ
    diver_effects: pd.Series  # ν
    area_effects: pd.Series  # ω
    residuals: pd.Series  # ε
    converged: bool

    def _repr_html_(self) -> str:
        return self.index.to_html(float_format="{:.3f}".format)


def standardise_cpue(dives: pd.DataFrame, by: str = "fishing_year") -> StandardisedCpue:
    """Fit log CPUE = year + condition + diver + area + error by restricted maximum likelihood (REML).

    Year and condition are fixed effects; diver and area are crossed normal random effects. `dives` is what
    `read_dives` gives, with or without a condition. `by` is "fishing_year", or "offset_year" for April–March.
    """
    _check(dives, by)
    response = np.log(dives["catch_kg"].to_numpy(float) / dives["hours"].to_numpy(float))
    years, in_year = _indicators(dives[by].astype(int))
    conditions, in_condition = _indicators(dives.get("condition", pd.Series("", dives.index)).astype(str))
    fixed = sparse.hstack([np.ones((len(dives), 1)), in_year[:, 1:], in_condition[:, 1:]], format="csr")
    terms = ["intercept", *(f"year {year}" for year in years[1:]), *(f"condition {name}" for name in conditions[1:])]
    random = {name: _indicators(dives[name].astype(str)) for name in ("diver", "area")}
    many, few = sorted(random, key=lambda name: -len(random[name][0]))
    _check_design(fixed, {name: len(levels) for name, (levels, _) in random.items()})

    model = _CrossedModel(response, fixed, random[many][1], random[few][1])
    ratios, converged = model.best_ratios()
    estimates, covariance, sd_residual, of_many, of_few = model.solve(ratios)
    effects, sds = {many: of_many, few: of_few}, dict(zip((many, few), sd_residual * ratios, strict=True))
    residuals = response - fixed @ estimates - sum(random[name][1] @ effects[name] for name in random)

    # One row of the design a year, at the average of the conditions.
    typical = np.tile(fixed.mean(axis=0), (len(years), 1))
    typical[:, 1 : len(years)] = np.eye(len(years))[:, 1:]
    relative = typical - typical.mean(axis=0)
    se = np.sqrt(np.einsum("ij,jk,ik->i", relative, covariance, relative))
    cpue, records = np.exp(typical @ estimates), in_year.sum(axis=0)
    index = {
        "records": records.astype(int),
        "raw": np.exp(in_year.T @ response / records),
        "cpue": cpue,
        "relative": np.exp(relative @ estimates),
        "se": se,
        "lower": cpue * np.exp(-1.96 * se),
        "upper": cpue * np.exp(1.96 * se),
    }
    return StandardisedCpue(
        index=pd.DataFrame(index, pd.Index(years, name=by)),
        coefficients=pd.DataFrame(
            {"estimate": estimates, "se": np.sqrt(np.diag(covariance))}, pd.Index(terms, name="term")
        ),
        sd_diver=float(sds["diver"]),
        sd_area=float(sds["area"]),
        sd_residual=sd_residual,
        diver_effects=pd.Series(effects["diver"], random["diver"][0], name="effect"),
        area_effects=pd.Series(effects["area"], random["area"][0], name="effect"),
        residuals=pd.Series(residuals, dives.index, name="residual"),
        converged=converged,
    )


class _CrossedModel:
    """y = Xβ + Z₁u₁ + Z₂u₂ + ε, held as cross-products, so that a step's cost does not grow with the records.

    Z₁ is the factor with more levels. Z₁ᵀZ₁ is diagonal, so u₁ is eliminated in closed form, and only
    [Z₂ X y] is left to factorise. `ratios` are the two random standard deviations over the residual one.
    """

    def __init__(self, response: Array, fixed: sparse.csr_array, many: sparse.csr_array, few: sparse.csr_array) -> None:
        self.mean = response.mean()
        rest = sparse.hstack([few, fixed, (response - self.mean)[:, None]], format="csr")
        self.within, self.across = (rest.T @ rest).toarray(), many.T @ rest
        self.counts = many.sum(axis=0)
        self.levels = few.shape[1]
        # A factor with one level is the intercept over again, and gets no variance.
        self.varies = np.array([many.shape[1] > 1, few.shape[1] > 1])
        self.freedom = fixed.shape[0] - fixed.shape[1]
        if self.across.shape[0] * self.across.shape[1] < 10**6:
            self.across = self.across.toarray()

    def _factorise(self, ratios: Array) -> tuple[Array, Array]:
        """The Cholesky factor of the penalised least-squares system, and the weights that eliminated u₁."""
        weights = ratios[0] ** 2 / (1 + ratios[0] ** 2 * self.counts)
        system = self.within - self.across.T @ (self.across * weights[:, None])
        scale = np.where(np.arange(len(system)) < self.levels, ratios[1], 1.0)
        system *= np.outer(scale, scale)
        system[np.diag_indices(self.levels)] += 1
        return np.linalg.cholesky(system), weights

    def deviance(self, ratios: Array) -> float:
        """−2 × the restricted log likelihood with β and σ profiled out, up to a constant."""
        try:
            logs = 2 * np.log(np.diag(self._factorise(ratios)[0]))
        except np.linalg.LinAlgError:
            return np.inf
        return float(np.log1p(ratios[0] ** 2 * self.counts).sum() + logs[:-1].sum() + self.freedom * logs[-1])

    def best_ratios(self) -> tuple[Array, bool]:
        start = np.array([[0.7, 0.3], [1.1, 0.3], [0.7, 0.6]])
        if not np.isfinite(self.deviance(start[0])) or self.within[-1, -1] < 1e-20 * self.freedom:
            raise InputError("CPUE does not vary within a year and condition, so there is nothing to standardise.")
        # The deviance is even in each ratio, so a variance of zero needs no bound.
        options = {"initial_simplex": start, "xatol": 1e-6, "fatol": 1e-6}
        found = optimize.minimize(
            lambda ratios: self.deviance(ratios * self.varies), start[0], method="Nelder-Mead", options=options
        )
        ratios = np.abs(found.x) * self.varies
        return ratios, bool(found.success and ratios.max() < 1e4)

    def solve(self, ratios: Array) -> tuple[Array, Array, float, Array, Array]:
        """β, its covariance, σ, and the predicted u₁ and u₂."""
        factor, weights = self._factorise(ratios)
        solution = linalg.solve_triangular(factor[:-1, :-1].T, factor[-1, :-1])
        solution[: self.levels] *= ratios[1]
        of_many = weights * (self.across @ np.append(-solution, 1))
        of_few, estimates = np.split(solution, [self.levels])
        estimates[0] += self.mean
        sd = float(factor[-1, -1] / np.sqrt(self.freedom))
        covariance = sd**2 * linalg.cho_solve(
            (factor[self.levels : -1, self.levels : -1], True), np.eye(len(estimates))
        )
        return estimates, covariance, sd, of_many, of_few


def _indicators(labels: pd.Series) -> tuple[NDArray, sparse.csr_array]:
    """The sorted levels, and a matrix with a row a record and a 1 in the column of its level."""
    codes, levels = pd.factorize(labels, sort=True)
    return np.asarray(levels), sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def _check(dives: pd.DataFrame, by: str) -> None:
    if by not in _YEAR_COLUMNS:
        raise unknown("kind of year", by, _YEAR_COLUMNS)
    if not isinstance(dives, pd.DataFrame):
        raise InputError("Give the dive records as a DataFrame: `read_dives` makes one from a file.")
    if by == "offset_year" and by not in dives:
        raise InputError("Offset years need each dive's date or month; `read_dives` works them out from either.")
    needed = [by, "diver", "area", "hours", "catch_kg"]
    if absent := [name for name in needed if name not in dives]:
        raise InputError(f"The dive records have no column {absent[0]!r}. `read_dives` recognises other names.")
    if dives.empty:
        raise InputError("There are no dive records.")
    for name in [*needed, *(["condition"] if "condition" in dives else [])]:
        wrong, requirement = dives[name].isna(), "is missing"
        if name in (by, "hours", "catch_kg") and not wrong.any():
            values = pd.to_numeric(dives[name], errors="coerce")
            wrong = ~((values > 0) & np.isfinite(values) & ((values % 1 == 0) | (name != by)))
            requirement = "must be a whole year" if name == by else "must be a positive number"
        if wrong.any():
            raise InputError(f"Dive record {dives.index[np.argmax(wrong)]}, column {name!r}: the value {requirement}.")


def _check_design(fixed: sparse.csr_array, levels: dict[str, int]) -> None:
    records, terms = fixed.shape
    if terms > _MAX_LEVELS:
        raise InputError(f"Years and conditions have {terms:,} levels; the limit is {_MAX_LEVELS:,}.")
    if min(levels.values()) > _MAX_LEVELS:
        raise InputError(f"There are more than {_MAX_LEVELS:,} of both divers and areas; only one may be so many.")
    if records < terms + 3:
        raise InputError(f"{records} dive records are too few for {terms} fixed effects and three variances.")
    if np.linalg.matrix_rank((fixed.T @ fixed).toarray()) < terms:
        raise InputError("Year and condition cannot be told apart: some years share no condition with the others.")
    for name, count in levels.items():
        if count == records:
            raise InputError(f"Every record has its own {name}, so {name} effects cannot be told from the error.")
