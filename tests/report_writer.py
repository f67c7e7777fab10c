"""A simulated stock of two sexes and four fleets, written as Stock Synthesis would report it.

It is worked out in plain NumPy and SciPy, with nothing from mse_lib, so that an import can be tested against it.
Run this file to write data/examples/simulated.Report.sso again.
"""

from pathlib import Path

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit

AGES, YEARS = np.arange(16), np.arange(1990, 2025)
R0, STEEPNESS, SIGMA_R = 20_000.0, 0.7, 0.5
FLEETS = ["Trawl", "Longline", "Gillnet", "Recreational"]
RELATIVE_F = np.array([0.5, 0.25, 0.15, 0.1])


class Stock:
    """Arrays are by ([fleet,] morph, age). `bycatch` makes the last fleet one that lands nothing, at a fixed F."""

    def __init__(self, spawning_time=0.0, platoons=(1.0,), eggs=False, bycatch=False, settles_at=0):
        self.spawning_time, self.eggs, self.bycatch, self.settles_at = spawning_time, eggs, bycatch, settles_at
        self.sex = np.repeat([1, 2], len(platoons))
        self.share = np.full(len(self.sex), 1 / len(self.sex))
        female, there = (self.sex == 1)[:, None], settles_at <= AGES
        self.linf = np.where(female, 80.0, 68.0) * np.tile(platoons, 2)[:, None]
        self.start_length, self.length = (self.linf * (1 - np.exp(-0.22 * (AGES + t + 0.5))) for t in (0, 0.5))
        self.start_weight, self.weight = 1e-5 * self.start_length**3, 1e-5 * self.length**3
        self.m = np.where(female, 0.2, 0.25) * (1 + 0.8 * np.exp(-AGES)) * there
        output = 4e5 * self.start_weight**1.2 if eggs else self.start_weight
        self.fecundity = female * (AGES > 0) * expit((self.start_length - 45) / 3) * output
        size = self.length
        dome = np.exp(-(((size - 52) / 10) ** 2))
        self.selected = there * np.array([expit((size - 35) / 3), expit((size - 52) / 4), dome, expit((size - 42) / 5)])
        self.survey = there * expit((size - 28) / 4)
        self.kept = self.selected.copy()
        self.kept[0] *= expit((size - 36) / 2)
        self.kept[3] *= not bycatch
        self.dead = self.kept + 0.6 * (self.selected - self.kept)
        self.ssb0 = self.spawners(R0 * self.per_recruit(self.m), self.m)

    def z(self, f):
        return self.m + np.tensordot(f, self.dead, 1)

    def spawners(self, numbers, z):
        return np.sum(numbers * np.exp(-z * self.spawning_time) * self.fecundity)

    def per_recruit(self, z):
        numbers = np.zeros_like(z)
        numbers[:, 0] = self.share
        for age in AGES[1:]:
            numbers[:, age] = numbers[:, age - 1] * np.exp(-z[:, age - 1])
        numbers[:, -1] /= 1 - np.exp(-z[:, -1])
        return numbers

    def curve(self, ssb):
        return 4 * STEEPNESS * R0 * ssb / (self.ssb0 * (1 - STEEPNESS) + (5 * STEEPNESS - 1) * ssb)

    def catch(self, numbers, f, at_age):
        return f[:, None, None] * at_age * numbers * (1 - np.exp(-self.z(f))) / np.maximum(self.z(f), 1e-12)

    def rates(self, effort):
        return np.append(effort * RELATIVE_F[:3], 0.03) if self.bycatch else effort * RELATIVE_F

    def equilibrium(self, effort):
        f = self.rates(effort)
        numbers = self.per_recruit(self.z(f))
        per_recruit = self.spawners(numbers, self.z(f))
        recruits = brentq(lambda r: self.curve(r * per_recruit) - r, 1e-6, 2 * R0)
        return recruits * per_recruit, recruits * self.catch(numbers, f, self.dead * self.weight).sum()

    def run(self, efforts, deviations):
        """By year: the numbers at its start, F by fleet, SSB, and the recruits expected and had."""
        numbers, years = R0 * self.per_recruit(self.m), []
        for effort, deviation in zip(efforts, deviations, strict=True):
            f = self.rates(effort)
            ssb = self.spawners(numbers, self.z(f))
            expected = self.curve(ssb + 0.1)
            numbers[:, 0] = expected * np.exp(deviation) * self.share
            years.append((numbers, f, ssb, expected, numbers[:, 0].sum()))
            left = numbers * np.exp(-self.z(f))
            numbers = np.column_stack([np.zeros(len(left)), left[:, :-2], left[:, -2] + left[:, -1]])
        return years


def report(forecast=5, hessian=True, regime=1.0, **biology):
    s, random, lines = Stock(**biology), np.random.default_rng(44), []
    ahead = YEARS[-1] + 1 + np.arange(forecast)
    best = minimize_scalar(lambda e: -s.equilibrium(e)[1], bounds=(0.01, 0.6), options={"xatol": 1e-9}).x
    efforts = best * np.append(np.interp(YEARS, [1990, 2008, 2016, 2024], [0.1, 1.7, 1.5, 1.1]), [0.8] * forecast)
    efforts[: len(YEARS)] *= np.exp(0.08 * random.normal(size=len(YEARS)))
    noise = SIGMA_R * random.normal(size=len(YEARS))
    deviations = np.append(noise - noise.mean(), np.zeros(forecast))
    bias = np.append(np.full(len(YEARS), SIGMA_R**2 / 2), np.zeros(forecast))
    regimes = {year: regime if year >= 2020 else 1.0 for year in [*YEARS, *ahead]}
    years = dict(zip(regimes, s.run(efforts, deviations - bias + np.log([*regimes.values()])), strict=True))
    era = {year: "TIME" if year in YEARS else "FORE" for year in years}
    morphs, benchmark, unfished = list(enumerate(s.sex)), YEARS[0] - 3, R0 * s.per_recruit(s.m)

    def say(*words):
        flat = [word for each in words for word in np.ravel(each).tolist()]
        lines.append(" ".join(word if isinstance(word, str) else f"{word:.6g}" for word in flat))

    say("#V3.30.22.1;_SIMULATED:_no_real_stock,_and_not_written_by_Stock_Synthesis")
    say("#_A_made-up_stock_in_the_layout_of_Report.sso._Nothing_was_fitted;_the_standard_errors_are_assumed.")
    say(f"\nDEFINITIONS report:1\nN_seasons: 1\nSpawn_timing_in_season: {s.spawning_time:g}\nN_areas: 1")
    say("Empirical_wt_at_age(0,1): 0")
    say("Fleet fleet_type timing area catch_units catch_mult survey_units survey_error Fleet_name")
    for number, name in enumerate([*FLEETS, "Survey"], 1):
        kind = {4: 1 + s.bycatch, 5: 3}.get(number, 1)
        say(number, kind, 1 if kind == 3 else -1, 1, 2 if number == 4 else 1, 0, 1, 0, name)
    say("\nPARAMETERS report:5\nNum Label Value")
    fecundity = {"Eggs_scalar_Fem_GP_1": 4e5 if s.eggs else 1, "Eggs_exp_wt_Fem_GP_1": 1.2 if s.eggs else 1}
    recruitment = {"SR_LN(R0)": np.log(R0), "SR_BH_steep": STEEPNESS, "SR_sigmaR": SIGMA_R, "SR_autocorr": 0}
    for number, (label, value) in enumerate((fecundity | recruitment).items(), 1):
        say(number, label, value)

    say("\nDERIVED_QUANTITIES report:6\nB_ratio_denominator: 100%*Virgin_Biomass\nLabel Value StdDev")
    answers = {"SSB_Virgin": (s.ssb0, 0.06), "Recr_Virgin": (R0, 0.06)}
    for year, (numbers, f, ssb, _, recruits) in years.items():
        answers[f"SSB_{year}"] = ssb, np.interp(year, [2005, 2025], [0.06, 0.2])
        answers[f"Recr_{year}"] = recruits, np.interp(year, [2018, 2025], [0.15, SIGMA_R])
        if year in ahead:
            answers[f"Bratio_{year}"] = ssb / s.ssb0, 0.17
            answers[f"ForeCatch_{year}"] = s.catch(numbers, f, s.dead * s.weight).sum(), 0.2
    answers |= {"SSB_unfished": (s.ssb0, 0.06), "Recr_unfished": (R0, 0.06)}
    answers |= {"SSB_MSY": (s.equilibrium(best)[0], 0.06), "Dead_Catch_MSY": (s.equilibrium(best)[1], 0.06)}
    for label, (value, cv) in answers.items():
        say(label, value, value * cv * hessian)

    columns = [f"{kind}:_{k}" for k in range(1, 5) for kind in ("sel(B)", "dead(B)", "retain(B)", "F")]
    say("\nTIME_SERIES report:16\nArea Yr Era Seas Bio_all SpawnBio Recruit_0", columns)
    for year, (numbers, f, ssb, _, recruits) in years.items():
        catches = [s.catch(numbers, f, part * s.weight).sum(axis=(1, 2)) for part in (s.selected, s.dead, s.kept)]
        biomass = (numbers * s.start_weight)[:, s.settles_at :].sum()
        say(1, year, era[year], 1, biomass, ssb, recruits, np.column_stack([*catches, f]))
    say("\nKobe_Plot report:18\nMSY_basis:_find_Fmsy_to_maximize_dead_catch")
    say("\nSPAWN_RECRUIT report:19  Function: 3\nYr SpawnBio exp_recr with_regime pred_recr dev era")
    for (year, (_, _, ssb, expected, recruits)), deviation in zip(years.items(), deviations, strict=True):
        say(year, ssb, expected, expected * regimes[year], recruits, deviation, "Main" if year in YEARS else "Fore")

    say("\nINDEX_2 report:22\nFleet Fleet_name Yr Time Obs Exp Calc_Q SE Use")
    for number, name, at_age, q, se, sampled in (
        (2, "Longline", s.kept[1], 1e-4, 0.25, YEARS[:21]),
        (5, "Survey", s.survey, 0.6, 0.2, YEARS[8:]),
    ):
        for year in sampled:
            numbers, f, *_ = years[year]
            expected = q * np.sum(numbers * np.exp(-s.z(f) / 2) * at_age * s.weight)
            say(number, name, year, year + 0.5, expected * np.exp(se * random.normal()), expected, q, se, 1)

    say("\nAGE_SELEX report:32\nFactor Fleet Yr Seas Sex Morph Label", AGES)
    rows = [("Fecund", "NA", benchmark, s.fecundity)]
    for k, selected in enumerate([*s.selected, s.survey]):
        rows += [("Asel2", k + 1, benchmark, selected), ("bodywt", k + 1, benchmark, s.weight)]
    for k, f in enumerate(s.rates(best)):
        rows.append(("F", k + 1, benchmark, f * s.selected[k]))
        for numbers, weights, part in (
            ("sel_nums", "sel*wt", s.selected),
            ("sel*ret_nums", "sel*ret*wt", s.kept),
            ("dead_nums", "dead*wt", s.dead),
        ):
            rows += [(numbers, k + 1, YEARS[-1] + 1, part[k]), (weights, k + 1, YEARS[-1] + 1, part[k] * s.weight)]
    for factor, fleet, year, values in rows:
        for g, sex in morphs:
            if factor != "Fecund" or sex == 1:
                say(factor, fleet, year, 1, sex, g + 1, f"{year}_{factor}", values[g])

    say("\nNUMBERS_AT_AGE report:35\nArea Sex Morph Yr Seas Beg/Mid Era", AGES)
    for g, sex in morphs:
        for year, (numbers, f, *_) in ({YEARS[0] - 2: (unfished, np.zeros(4))} | years).items():
            for when, values in (("B", numbers), ("M", numbers * np.exp(-s.z(f) / 2))):
                say(1, sex, g + 1, year, 1, when, era.get(year, "VIRG"), values[g] * (s.settles_at <= AGES))
    say("\nCATCH_AT_AGE report:40\nArea Fleet Sex Type Morph Yr Seas Era", AGES)
    for k in range(4):
        for g, sex in morphs:
            for year in YEARS:
                say(1, k + 1, sex, "dead", g + 1, year, 1, "TIME", s.catch(*years[year][:2], s.dead)[k, g])
    say("\nGrowth_Parameters report:45\nCount Sex K Linf")
    for g, sex in morphs:
        say(g + 1, sex, 0.22, s.linf[g])
    say("\nBiology_at_age_in_endyr report:47")
    say("Seas Morph Sex int_Age M Len_Mid SD_Mid Wt_Beg Len:_1 Len:_2 Len:_3 Len:_4")
    for g, sex in morphs:
        for age in AGES:
            length = s.length[g, age]
            say(1, g + 1, sex, age, s.m[g, age], length, 0.1 * length, s.start_weight[g, age], [length] * 4)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    (Path(__file__).parents[1] / "data" / "examples" / "simulated.Report.sso").write_text(report(), newline="\n")
