"""Files as assessment scientists keep them: each column gets its right role, or the reader asks."""

import gzip
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mse_lib import InputError, read_fishery
from mse_lib.cli import options

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
BASE = pd.read_csv(CASES / "base.csv")
YEARS, CATCH, CPUE = (BASE[name].to_numpy() for name in BASE)
WOBBLE = np.random.default_rng(1).uniform(0.9, 1.1, len(YEARS))
LANDED = (CATCH * 0.8 * WOBBLE).round()
SIGMA = 0.2 * WOBBLE
LOGNORMAL_CV = np.sqrt(np.exp(SIGMA**2) - 1)
LOW, HIGH = CPUE * np.exp(-1.96 * SIGMA), CPUE * np.exp(1.96 * SIGMA)
HAULS, NOMINAL, SURVEY = (60 * WOBBLE).round(), CPUE * WOBBLE * 1.2, (CPUE * 900 / WOBBLE).round()


def text(header, *columns):
    frame = pd.DataFrame(dict(enumerate(map(pd.Series, columns))))
    return frame.to_csv(header=header.split(","), index=False)


def read(content, **arguments):
    return read_fishery(io.StringIO(content), **arguments)


def refusal(content, **arguments):
    with pytest.raises(InputError) as error:
        read(content, **arguments)
    return str(error.value)


def assert_is_base(data):
    assert_allclose(data.years, YEARS)
    assert_allclose(data.catch, CATCH)
    assert_allclose(list(data.indices.values()), [CPUE])


@pytest.mark.parametrize("case", EXPECTED)
def test_cases(case):
    expected = EXPECTED[case]
    if case in ("not_catch.csv", "stacked.csv"):
        message = refusal((CASES / case).read_text())
        assert all(word in message for word in expected.get("refusal_contains") or expected["or_refusal_contains"])
        return
    data = read_fishery(CASES / case)
    assert (data.years.tolist(), data.catch.tolist()) == (expected["years"], expected["catch"])
    assert (list(data.indices), data.catch_unit == "kt") == (list(expected["indices"]), "catch_unit" in expected)
    assert_allclose(list(data.indices.values()), np.array(list(expected["indices"].values()), float), rtol=1e-5)
    assert json.loads(json.dumps(data.without_catch)) == expected.get("index_after_last_catch", {})
    assert sorted(data.what_was_read().column) == sorted(pd.read_csv(CASES / case, sep=r"[,\t]", engine="python"))


PARTS = (LANDED, CATCH - LANDED)
CATCHES = {
    "Landings,Discards,Total": (*PARTS, CATCH),
    "Landings,Discards,WG estimate": (*PARTS, CATCH),
    "Catch,Recreational,Total removals": (*PARTS, CATCH),
    "Trawl catch,Longline,All gears total catch": (*PARTS, CATCH),
    "Spain,France,Total (t)": (*PARTS, CATCH),
    "Desembarques,Descartes,Captura total": (*PARTS, CATCH),
    "Anlandungen,Rückwürfe,Gesamtfang": (*PARTS, CATCH),
    "Official landings,Landings,Discards,ICES catches": (LANDED - 9, *PARTS, CATCH),
    "Landings,Catch": (LANDED, CATCH),
    "Catch,Discards": (CATCH, PARTS[1]),
    "Catch,Catch trawl": (CATCH, LANDED),
    "Catch,Escapement,Total run": (CATCH, LANDED, CATCH + LANDED),
    "Catch (t),Catch (numbers)": (CATCH, CATCH * 300),
    "Advised catch,Agreed TAC,Reported catch": (CATCH + 5, CATCH + 9, CATCH),
    "Catch (% of TAC),Catch/biomass,Harvest ratio,Landed weight": (WOBBLE, WOBBLE, WOBBLE, CATCH),
    "Captura recomendada,Cuota,Captura (t/año)": (CATCH + 5, CATCH + 9, CATCH),
}


@pytest.mark.parametrize("names", CATCHES)
def test_the_whole_catch_is_found(names):
    assert_is_base(read(text(f"Year,{names},CPUE", YEARS, *CATCHES[names], CPUE)))


QUESTIONS = {
    "Landings,Discards,CPUE": ((*PARTS, CPUE), "'Landings' (column 2), 'Discards' (column 3). Choose one with `catch`"),
    "Landings,ICES catch,CPUE": ((LANDED, CATCH, CPUE), "'Landings' (column 2), 'ICES catch'"),
    "Catch,Total,CPUE": ((LANDED, CATCH, CPUE), "'Catch' (column 2), 'Total'"),
    "Trawl catch,Longline,CPUE": ((*PARTS, CPUE), "'Trawl catch' (column 2), 'Longline'"),
    "Catch,Other,Both,CPUE": ((*PARTS, CATCH, CPUE), "'Catch' (column 2), 'Both'"),
    "Catch_LL,PS,CPUE": ((*PARTS, CPUE), "'Catch_LL' (column 2), 'PS'"),
    "Catch,Index,Index spread": ((CATCH, CPUE, SIGMA * CPUE), "'Index spread' could be an index, or describe"),
    "Catch A,Catch B,Catch C,CPUE": ((CATCH * 0.5, CATCH * 0.3, CATCH * 0.2, CPUE), "give it several to add up"),
    "Catch (advice),CPUE": ((CATCH, CPUE), "'Catch (advice)' is advice"),
    "Catch quota,CPUE": ((CATCH, CPUE), "no column is recognised for `catch`"),
    "Catch,CPUE,CPUE_std": ((CATCH, NOMINAL, CPUE), "'CPUE_std' could be standardised, or the standard deviation"),
    "Catch,Survey,Survey trekk": ((CATCH, CPUE, HAULS), "'Survey trekk' could be an index, or describe 'Survey'"),
    "Catch,Index a,Index b,Index c": ((CATCH, LOW, CPUE, HIGH), "or the interval of 'Index b'"),
    "Catch,Effort A,Effort B": ((CATCH, HAULS, HAULS), "divide"),
    "Catch,when,CPUE": ((CATCH, YEARS - 3, CPUE), "'when' may hold the years of 'CPUE'"),
}


@pytest.mark.parametrize("names", QUESTIONS)
def test_two_readings_are_a_question(names):
    columns, message = QUESTIONS[names]
    assert message in refusal(text(f"Year,{names}", YEARS, *columns))


UNCERTAIN = {
    "Index,C.V.": ((CPUE, SIGMA), SIGMA),
    "Index,Index C.V. (%)": ((CPUE, 100 * SIGMA), SIGMA),
    "CPUE,CPUE S.E.": ((CPUE, CPUE * SIGMA), SIGMA),
    "CPUE,CPUEse": ((CPUE, CPUE * SIGMA), SIGMA),
    "CPUE,CPUE_std": ((CPUE, CPUE * SIGMA), SIGMA),
    "cpue_std,cpue_std_cv": ((CPUE, SIGMA), SIGMA),
    "Survey,Survey standard error": ((CPUE, CPUE * SIGMA), SIGMA),
    "Índice,Índice desviación típica": ((CPUE, CPUE * SIGMA), SIGMA),
    "Index,Index variance": ((CPUE, (CPUE * SIGMA) ** 2), SIGMA),
    "Index,se_log": ((CPUE, SIGMA), LOGNORMAL_CV),
    "lwr,Index,upr": ((LOW, CPUE, HIGH), LOGNORMAL_CV),
    "Index,Index L95,Index U95": ((CPUE, LOW, HIGH), LOGNORMAL_CV),
    "Index,Index 2.5%,Index 97.5%": ((CPUE, LOW, HIGH), LOGNORMAL_CV),
    "CPUE,CPUE_LL,CPUE_UL": ((CPUE, LOW, HIGH), LOGNORMAL_CV),
    "Indeks nedre,Indeks,Indeks øvre": ((LOW, CPUE, HIGH), LOGNORMAL_CV),
    "Survey min,Survey mean,Survey max": ((LOW, CPUE, HIGH), LOGNORMAL_CV),
    "a,Index,b": ((CPUE * (1 - 1.96 * SIGMA), CPUE, CPUE * (1 + 1.96 * SIGMA)), SIGMA),
    "Index,lower 90,upper 90": ((CPUE, CPUE * (1 - 1.645 * SIGMA), CPUE * (1 + 1.645 * SIGMA)), SIGMA),
    "Nominal CPUE,CV,Standardized CPUE,CV": ((NOMINAL, WOBBLE, CPUE, SIGMA), SIGMA),
    "Index,CV": ((CPUE, [f"{sigma:.3%}" for sigma in SIGMA]), SIGMA),
    "Index,hauls,CV": ((CPUE, HAULS, SIGMA), SIGMA),
}


@pytest.mark.parametrize("names", UNCERTAIN)
def test_uncertainty_is_kept_as_a_cv(names):
    columns, cvs = UNCERTAIN[names]
    data = read(text(f"Year,Catch,{names}", YEARS, CATCH, *columns))
    assert_is_base(data)
    assert_allclose(list(data.index_cvs.values()), [cvs], rtol=1e-3)


def test_each_uncertainty_goes_to_its_own_series():
    header = "year,catch,cv,cpue,survey,survey_se,cpue_cv"
    data = read(text(header, YEARS, CATCH, WOBBLE, CPUE, SURVEY, SIGMA, SIGMA / 2))
    assert_allclose([data.index_cvs["cpue"], data.index_cvs["survey"]], [SIGMA / 2, LOGNORMAL_CV])
    assert dict(data.columns)["survey_se"] == "standard error, on the log scale, of 'survey'"
    assert not read(text("year,catch,cv,cpue", YEARS, CATCH, SIGMA, CPUE)).index_cvs


BESIDE = {
    "Survey hauls,Survey month,Survey": (HAULS, HAULS // 10, CPUE),
    "n_survey_stations,survey_depth,survey_temp,survey_index": (HAULS, HAULS, WOBBLE, CPUE),
    "Índice de esfuerzo,Price index,NAO index,Recruitment index,CPUE": (*[WOBBLE] * 4, CPUE),
    "Index (effort),Index_low,Index": (WOBBLE, LOW, CPUE),
    "Survey gear,Survey": (CATCH * 0 + 2, CPUE),
    "CPUE,Standardised CPUE": (NOMINAL, CPUE),
    "raw cpue,GLM index": (NOMINAL, CPUE),
    "nomCPUE,stdCPUE": (NOMINAL, CPUE),
    "CPUE nominal,CPUE estandarizada": (NOMINAL, CPUE),
    "CPUE (nominal),CPUE (std)": (NOMINAL, CPUE),
    "Nominal CPUE,Std. CPUE": (NOMINAL, CPUE),
    "CPUE std": (CPUE,),
    "Catch per unit effort": (CPUE,),
    "Catch/effort,Effort": (CPUE, HAULS),
    "cpue_kg_haul,log cpue": (CPUE, WOBBLE),
    "CPUE (kg/effort)": (CPUE,),
    "Survey mean weight per tow,Survey mean weight": (CPUE, WOBBLE),
    "Lake Superior survey": (CPUE,),
    "CPUE high seas": (CPUE,),
    "Mean length index,CPUE": (HAULS, CPUE),
    "Effort (days)": (CATCH / CPUE,),
    "Esfuerzo": (CATCH / CPUE,),
    "Days at sea": (CATCH / CPUE,),
    "hooks": (CATCH / CPUE,),
}


@pytest.mark.parametrize("names", BESIDE)
def test_only_abundance_is_an_index(names):
    assert_is_base(read(text(f"Year,Catch,{names}", YEARS, CATCH, *BESIDE[names])))


def test_indices_on_different_scales_are_no_interval():
    data = read(text("year,catch,cpue1,cpue2,cpue3,survey", YEARS, CATCH, CPUE, 2 * NOMINAL, 4 * CPUE, SURVEY))
    assert (list(data.indices), data.index_cvs) == (["cpue1", "cpue2", "cpue3", "survey"], {})
    assert len(read(text("year,catch,CPUE (kg/min),survey", YEARS, CATCH, CPUE, SURVEY)).indices) == 2


@pytest.mark.parametrize(
    ("names", "order"),
    [
        ("timeC,obsC,timeI,obsI", "0123"),
        ("timeC,obsC,timeI1,obsI1", "0123"),
        ("obsC,timeC,obsI,timeI", "1032"),
        ("Year,Catch,Year,CPUE", "0123"),
        ("Year,CPUE,Year.1,Catch", "2301"),
        ("Year,Catch,CPUE,Year", "0132"),
        ("catch_year,catch,survey_year,cpue", "0123"),
        ("yr,catch,survey,yr_survey", "0132"),
        ("Año,Captura,Año campaña,Índice", "0123"),
        ("Jahr,Fang,Zeit,Index", "0123"),
    ],
)
def test_an_index_goes_by_its_own_years(names, order):
    columns = YEARS, CATCH, YEARS[5:] + 1.75, CPUE[5:]
    data = read(text(names, *(columns[int(at)] for at in order)))
    (index,) = data.indices
    assert_allclose(data.catch, CATCH)
    assert data.observed(index) == dict(zip(YEARS[5:] + 1, CPUE[5:], strict=True))
    assert (data.index_times, data.without_catch) == ({index: 0.75}, {index: {2024: CPUE[-1]}})


def test_two_indices_with_years_of_their_own():
    header = "timeC,obsC,timeI1,obsI1,timeI2,obsI2"
    data = read(text(header, YEARS[3:], CATCH[3:], YEARS, CPUE, YEARS[::2] + 0.5, SURVEY[::2]))
    assert data.observed("obsi1") == dict(zip(YEARS, CPUE, strict=True))
    assert data.observed("obsi2") == dict(zip(YEARS[::2], SURVEY[::2], strict=True))
    assert (data.first_year, data.index_times) == (2011, {"obsi2": 0.5})
    twice = text(header, YEARS, CATCH, YEARS, CPUE, 2008 + np.arange(8) / 2, SURVEY[:8])
    assert "row 3, column 'timeI2': the year 2008 is repeated" in refusal(twice)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *(
            (name, "kt")
            for name in ("10³ t", "x1000 t", "1e3 tonnes", "000s t", "miles de toneladas", "тыс. т", "千トン")
        ),
        ("10^6 kg", "million kg"),
        ("10^4 t", "10000 t"),
        ("10^3 kg", "t"),
        ("100 t", "100 t"),
        ("thousands", "thousands"),
        ("t since 2000", "t"),
    ],
)
def test_a_multiple_is_part_of_the_unit(name, unit):
    assert read(text(f"Year,Catch ({name}),CPUE", YEARS, CATCH, CPUE)).catch_unit == unit


def test_years_without_a_catch_are_kept_only_at_the_ends():
    content = BASE.to_csv(index=False)
    data = read(content + "2003,,3\n2025,NA,0.5\n2026,,\n")
    assert_is_base(data)
    assert data.without_catch == {"cpue": {2003: 3, 2025: 0.5}}
    assert "the catch of 2024 is missing" in refusal(content + "2024,,1\n2025,5,1\n")
    assert "2204 is far from" in refusal(content + "2204,,1\n")


def stacked(label, **parts):
    return pd.concat(pd.DataFrame({label: name, "year": YEARS, **part}) for name, part in parts.items())


@pytest.mark.parametrize("label", ["Stock", "stockid", "Species name", "Bestand", "area"])
def test_stocks_are_named_and_chosen(label):
    frame = stacked(label, North={"ct": CATCH, "bt": CPUE}, South={"ct": LANDED, "bt": NOMINAL})
    content = frame.to_csv(index=False)
    assert all(word in refusal(content) for word in ("'North', 'South'", "`stock`"))
    assert_is_base(read(content, stock="north"))
    assert "no stock is named 'west'" in refusal(content, stock="west")


FLEETS = {"trawl": {"catch": LANDED, "cpue": CPUE}, "line": {"catch": PARTS[1]}}
LONG = {
    "fleets": stacked("fleet", **FLEETS),
    "fleets and total": stacked("gear", **FLEETS, Total={"catch": CATCH}),
    "fleets and a sum": stacked("Flota", **FLEETS, ambas={"catch": CATCH}),
    "numbered fleets": stacked("fleet", **{"1": FLEETS["trawl"], "2": FLEETS["line"] | {"cpue": CPUE}}),
    "series": stacked("series", catch={"value": CATCH}, cpue={"value": CPUE}, TAC={"value": LANDED}),
    "categories": stacked(
        "variable", Landings={"value": LANDED}, Catch={"value": CATCH}, CPUE={"value": CPUE, "se": 1}
    ),
    "typed": stacked("name", a={"type": "catch", "obs": CATCH}, b={"type": "index", "obs": CPUE}),
    "a survey's rows": stacked("fleet", all={"catch": CATCH}, IBTS={"index": CPUE, "cv": SIGMA}),
}


@pytest.mark.parametrize("layout", LONG)
def test_a_row_per_fleet_or_series(layout):
    data = read(LONG[layout].to_csv(index=False).replace("trawl,", "Ｔrawl.,", 1))
    assert_is_base(data)
    assert set(LONG[layout]) <= {name.split()[0] for name, _ in data.columns}
    assert_is_base(read_fishery(LONG[layout].sample(frac=1, random_state=1)))


def test_a_catch_repeated_on_each_row_is_not_added_up():
    parts = {"a": {"catch": CATCH, "index": CPUE}, "b": {"catch": CATCH, "index": SURVEY}}
    data = read_fishery(stacked("survey", **parts))
    assert (data.catch.tolist(), list(data.indices)) == (CATCH.tolist(), ["index a", "index b"])
    assert "'catch a' (column 2), 'catch b'" in refusal(stacked("fleet", **parts).to_csv(index=False))


def test_a_fault_in_a_rearranged_table_is_placed_in_the_file():
    content = LONG["series"].to_csv(index=False)
    assert "row 18, column 'value': the index of 2008 is zero" in refusal(content.replace("2008,2.0", "2008,0"))
    content = LONG["fleets"].to_csv(index=False).replace(f"line,2008,{PARTS[1][0]}", "line,2008,")
    assert "row 18, column 'catch': this part of the catch of 2008 is missing" in refusal(content)


def across(*rows):
    return "".join(",".join(map(str, [name, *values])) + "\n" for name, values in rows)


def test_openmse_files():
    content = across(
        ("Name", ["Data"]), ("Common Name", ["Cod"]), ("Units", ["thousand tonnes"]), ("M", [0.2]),
        ("Year", YEARS), ("Catch", CATCH), ("CV Catch", [0.1]), ("Effort", ["NA"]), ("Abundance index", CPUE),
        ("CV Abundance index", [0.25]), ("Recruitment index", WOBBLE), ("Mean length", HAULS),
        ("Average catch over time t", [890]), ("CAL 2020", range(40)), ("Index Reference", [1.2]),
    )  # fmt: skip
    data = read(content)
    assert_is_base(data)
    assert_allclose([data.index_cvs["abundance index"], data.mean_length], [[0.25] * 16, HAULS])
    assert data.catch_unit == "kt"
    assert "row 6, column '2009': 'x' is not a number" in refusal(content.replace(",520,", ",x,"))


def test_stocks_with_years_across():
    rows = [("a,catch", CATCH), ("a,cpue", CPUE), ("b,catch", LANDED), ("b,cpue", NOMINAL)]
    assert_is_base(read(across(("stock,variable", [f"X{year}" for year in YEARS]), *rows), stock="a"))


@pytest.mark.parametrize("row", ["{}\t{} {}", "{} {}\t{}", "{}  \t {}\t\t{}  ", "  {} {} {}"])
@pytest.mark.parametrize("header", ["Fishing year\tTotal catch\tCPUE", "year catch\tcpue"])
def test_tabs_and_spaces_together(header, row):
    rows = [(row if at % 2 else "{}\t{}\t{}").format(*cells) for at, cells in enumerate(BASE.itertuples(index=False))]
    assert_is_base(read("\n".join([header, *rows])))


def test_jabbas_three_files(tmp_path):
    files = {
        "seHake.csv": text("Yr,ZAF,JPN_LL", YEARS, SIGMA, SIGMA / 2),
        "catchHake.csv": text("Yr,JPN_LL,ZAF", YEARS, *PARTS),
        "cpueHake.csv": text("Yr,JPN_LL,ZAF", YEARS, SURVEY, CPUE),
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    unnamed = [io.StringIO(files[f"{kind}Hake.csv"]) for kind in ("catch", "cpue", "se")]
    for source in (tmp_path, [tmp_path / name for name in files], unnamed):
        data = read_fishery(source)
        assert_allclose(data.to_frame(), np.column_stack([CATCH, SURVEY, CPUE]))
        assert_allclose(data.index_cvs["zaf"], LOGNORMAL_CV)
    (tmp_path / "catchCod.csv").write_text(files["catchHake.csv"])
    with pytest.raises(InputError, match=r"'catchCod\.csv', 'catchHake\.csv'"):
        read_fishery(tmp_path)


@pytest.mark.parametrize(
    ("name", "values", "lengths", "reference"),
    [
        ("Mean length (cm)", HAULS, HAULS, None),
        ("Talla media", HAULS, HAULS, None),
        ("inverse_f", WOBBLE, 1 / WOBBLE, 1),
        ("Lmean/LF=M", WOBBLE, WOBBLE, 1),
        ("LF=M/Lmean", WOBBLE, 1 / WOBBLE, 1),
    ],
)
def test_mean_length(name, values, lengths, reference):
    data = read(text(f"year,catch,cpue,{name}", YEARS, CATCH, CPUE, values))
    assert_is_base(data)
    assert_allclose(data.mean_length, lengths)
    assert data.reference_length == reference


def test_a_doubtful_mean_length_must_be_named():
    content = text("year,catch,cpue,f,size", YEARS, CATCH, CPUE, WOBBLE, HAULS)
    assert read(content).mean_length is None
    assert read(content, mean_length="f").reference_length == 1
    data = read(content, mean_length="size", reference_length=55, lags={"mean_length": 2})
    assert (data.mean_length.tolist(), data.reference_length, data.lag("mean_length")) == (HAULS.tolist(), 55, 2)
    assert "chosen twice" in refusal(content, mean_length="size", indices="size")


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"#C hake\r\n1966 #_StartYr\r\n2020 #_EndYr\r\n", "data file"),
        (gzip.compress(b"#V3.24U\n\nData_File: a.dat\nControl_File: a.ctl\n"), "report"),
    ],
    ids=["data", "report"],
)
def test_stock_synthesis_files_are_named(content, kind):
    with pytest.raises(InputError, match=f"Stock Synthesis {kind}.*`read_assessment`"):
        read_fishery(io.BytesIO(content))


def test_the_command_line_shows_what_was_read_in_its_own_terms(capsys, tmp_path):
    options.read([CASES / "part_catch.csv"], as_json=False)
    assert "Landings    part of 'ICES catch'" in capsys.readouterr().out
    options.read([CASES / "stacked.csv"], as_json=True, stock="south")
    shown = capsys.readouterr()
    assert (shown.out, "the rows of 'south'" in shown.err) == ("", True)
    (path := tmp_path / "trawl.csv").write_text(text("year,catch,trawl", YEARS, CATCH, CPUE))
    with pytest.raises(InputError, match="'trawl' with --index"):
        options.read([path], as_json=False)


NAMES = sorted({name for group in (CATCHES, QUESTIONS, UNCERTAIN, BESIDE) for key in group for name in key.split(",")})
COLUMNS = [CATCH, CPUE, LOW, HIGH, YEARS, YEARS[:5] + 0.5, CATCH * 0, -CPUE, [], [1], ["a", "b"] * 8, CPUE * 1e200]


@pytest.mark.filterwarnings("error")
@given(
    st.lists(st.tuples(st.sampled_from([*NAMES, "year", "fleet", "stock", "Lbar", ""]), st.sampled_from(COLUMNS))),
    st.sampled_from([YEARS, YEARS // 2]),
)
def test_any_further_columns_are_accounted_for_or_refused(further, years):
    names = ["year", "catch", "cpue", *(name for name, _ in further)]
    try:
        data = read(text(",".join(names), years, CATCH, CPUE, *(values for _, values in further)))
    except InputError as error:
        assert str(error).startswith("input")
    else:
        assert all(any(name in column for column, _ in data.columns) for name in names)


def test_reference_files(reference_data):
    folder = reference_data / "real_stocks" / "swordfish"
    data, indices = read_fishery(folder), pd.read_csv(folder / "cpue.csv", index_col=0)
    assert_allclose(data.to_frame(), pd.read_csv(folder / "catch.csv", index_col=0).join(indices))
    errors = pd.read_csv(folder / "se.csv", index_col=0).where(indices.notna())
    assert_allclose(np.sqrt(np.log1p(pd.DataFrame(data.index_cvs) ** 2)), errors)
    for path in (reference_data / "advice").glob("*_20??.csv"):
        data, frame = read_fishery(path), pd.read_csv(path, index_col="year")
        assert_allclose(data.catch, frame.get("catch", frame.get("landings")).dropna())
        assert data.observed("index") == pytest.approx(frame["index"].dropna().to_dict())
        assert (list(data.indices), data.mean_length is not None) == (["index"], "inverse_f" in frame)
    for path in (reference_data / "ss3").glob("*.gz"):
        with pytest.raises(InputError, match="Stock Synthesis report"):
            read_fishery(path)
