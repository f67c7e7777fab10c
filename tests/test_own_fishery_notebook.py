"""Notebooks 40 and 44, run in this process, and the managers' reports and commands that they write."""

import csv
import json
import re
import shlex
import shutil
import warnings
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import rdata
import report_writer
import typer
from matplotlib.figure import Figure
from typer.testing import CliRunner

import mse_lib as mse
from mse_lib.cli.advise import advise
from mse_lib.files import NOTEBOOKS
from mse_lib.reports.evaluation import paths_in
from mse_lib.reports.managers import ManagersReport

CASES = Path(__file__).parent / "cases"
NAME, INDEX, UNIT = "<script>alert(1)</script> & $5", r"=1+2 $\bad$ <i>x</i>", r"<b>$\bad$</b>"
RULE = "from amounts import USUAL\n\ndef follow(data, level=1.0):\n    return level * USUAL * data.index().latest()\n"


def run_notebook(number, folder, drawn=False, **parameters):
    """The notebook's variables at its end, and the `text` of its managers' report. Drawing is most of the work."""
    (path,) = NOTEBOOKS.glob(f"{number}_*.ipynb")
    parameters, names = {"years": 6, "replicates": 10, "output_dir": str(folder / "out")} | parameters, {}
    with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
        if not drawn:
            patch.setattr(Figure, "savefig", lambda *_, **__: None)
            patch.setattr(mse.Report, "figure", lambda *_: None)
            patch.setattr("mse_lib.reports.managers.png", lambda _: b"")
        for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
            if cell["cell_type"] == "code":
                exec("".join(cell["source"]), names)
                names |= parameters if "parameters" in cell["metadata"].get("tags", ()) else {}
    return SimpleNamespace(**names, text=parsed(names["page"].read_text(encoding="utf-8"))[1])


def parsed(markup):
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(markup)
    return tags, " ".join("".join(texts).split())


def printed_command(page):
    return parsed(re.search("<pre>(.*)</pre>", page.read_text(encoding="utf-8"))[1])[1]


def rerun(notebook):
    app = typer.Typer()
    app.command()(advise)
    arguments = [*shlex.split(printed_command(notebook.page))[2:], "--json"]
    return json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)


def assert_repeated(notebook):
    found, advice = rerun(notebook), notebook.evaluation.advice
    assert (found["year"], found["flags"]) == (advice.year, list(advice.flags))
    assert (found["tac"], found["advised_tac"]) == pytest.approx((advice.tac, advice.advised_tac), rel=1e-12)


def rewritten(notebook, path, **changes):
    """The text of the report, made as the notebook of release 0.1.0 makes it."""
    own = notebook.evaluation
    given = ManagersReport(
        notebook.fit, own.run, own.chosen, own.advice, {}, own.tunings, {}, own.command, 1.0, 0.4, ()
    )
    replace(given, **changes).write(path)
    return parsed(path.read_text(encoding="utf-8"))[1]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """Awkward names, a user's own rule that imports a sibling, and a target out of reach."""
    folder = tmp_path_factory.mktemp("o'wn & co")
    pd.read_csv(CASES / "base.csv").set_axis(["year", "catch", INDEX], axis=1).to_csv(folder / "-a b.csv", index=False)
    (folder / "=mine.py").write_text(RULE)
    (folder / "amounts.py").write_text("USUAL = 1500\n")
    return run_notebook(
        40, folder, drawn=True, data_file=str(folder / "-a b.csv"), rule=str(folder / "=mine.py"),
        reading={"name": NAME, "indices": [INDEX], "catch_unit": UNIT}, tuned_parameter="level", bounds=(0.5, 1.0),
        limits={"max_change": 0.5, "interval": 2}, target_level=20.0,
    )  # fmt: skip


@pytest.fixture(scope="module")
def newer_survey(tmp_path_factory):
    options = {"data_file": str(CASES / "index_no_catch.csv"), "tac": 650.0, "limits": {}}
    # The command cannot rename an index, so it must name a copy of the data.
    options["reading"] = {"indices": {"=Our survey": "survey"}}
    return run_notebook(40, tmp_path_factory.mktemp("newer"), **options)


def test_names_stay_text_in_html_plots_and_tables(awkward):
    tags, text = parsed(awkward.page.read_text(encoding="utf-8") + awkward.evaluation.advice._repr_html_())
    assert all(name in text for name in (NAME, INDEX, UNIT))
    assert not {"script", "i"} & {tag for tag, _ in tags} and text.count("$\\bad$") == text.count(UNIT) + text.count(
        INDEX
    )
    # Unescaped, the dollars would have made matplotlib fail on \bad.
    assert awkward.evaluation.figures["stock"].axes[0].get_ylabel() == r"Catch (<b>\$\bad\$</b>)"
    tables = [path.read_text(encoding="utf-8").splitlines() for path in awkward.report.folder.rglob("*.csv")]
    cells = {cell for lines in tables for row in csv.reader(lines) for cell in row}
    assert "'=mine" in cells and not any(cell.startswith("=") for cell in cells)


def test_the_report_stands_alone_and_admits_the_missed_target_and_the_tie(awkward):
    tags, text = parsed(awkward.page.read_text(encoding="utf-8"))
    links = [value for _, attributes in tags for key, value in attributes.items() if key in ("src", "href")]
    assert len(links) == 7 and all(link.startswith("data:image/png;base64,iVBOR") for link in links)
    order = ["Verdict: usable with care", "What was read", awkward.evaluation.advice.headline, "could not be tuned to"]
    assert sorted(order, key=text.index) == order
    assert "Settings of level from 0.5 to 1 tie" in text and "illustration" not in text
    assert mse.conditioning.start_assumption(awkward.fit) in text and "lower start" in text


def test_the_command_repeats_the_advice_and_checks_next_years_data(awkward):
    assert_repeated(awkward)
    with Path(awkward.data_file).open("a", encoding="utf-8") as file:
        file.write(f"2024,{awkward.evaluation.advice.tac},0.001\n")
    later = rerun(awkward)
    assert (later["year"], later["status"]) == (2025, "no_decision") and later["circumstances"]["exceptional"]


def test_all_agree_on_the_first_year_when_the_survey_is_newer_than_the_catch(newer_survey):
    own, tested = newer_survey.evaluation, mse.load(newer_survey.report.folder / "tested.nc")
    assert own.advice.year == own.run.first_managed_year == tested.first_managed_year == 2025
    assert own.run.tac.sel(rule=own.chosen, scenario="reference", year=2025).to_numpy() == pytest.approx(own.advice.tac)
    assert "assumed to be the 650 t in force" in newer_survey.text and "Only 10 futures" in newer_survey.text
    assert_repeated(newer_survey)


def test_a_trial_that_raises_the_chance_is_explained_by_what_happened_in_it(newer_survey, tmp_path):
    run = newer_survey.evaluation.run.sel(scenario=["reference", "noisy index"]).copy(deep=True)
    run.ssb.loc[{"scenario": "noisy index", "year": run.year[-1]}] = 1e9
    for share, words in ((0.75, "25% less is caught"), (1.0, "unexplained")):
        run.catch.loc[{"scenario": "noisy index"}] = share * run.catch.sel(scenario="reference", drop=True)
        assert words in rewritten(newer_survey, tmp_path / "page.html", run=run)


def test_the_verdict_is_no_better_than_the_advice(newer_survey, tmp_path):
    own, page = newer_survey.evaluation, tmp_path / "page.html"
    clean = replace(own.basis, verdict=mse.conditioning.Verdict("usable", (), ()))
    many = {"fit": clean, "run": own.run.isel(replicate=np.arange(100) % 10), "tunings": {}}
    assert "Verdict: usable. " in rewritten(newer_survey, page, **many)
    flagged = rewritten(newer_survey, page, **many, advice=replace(own.advice, flags=("Beware.",)))
    assert "Verdict: usable with care" in flagged and "Warning: Beware." in flagged


def test_a_model_that_is_not_usable_gives_no_tac_and_leaves_none_from_before(newer_survey, tmp_path):
    shutil.copytree(newer_survey.output_dir, tmp_path / "out")
    table = pd.read_csv(CASES / "base.csv")
    table.iloc[-6:, 2] = np.nan
    table.to_csv(tmp_path / "blind.csv", index=False)
    notebook = run_notebook(40, tmp_path, data_file=str(tmp_path / "blind.csv"))
    left = {path.stem for path in notebook.report.folder.rglob("*.*")}
    assert left == {"managers_report", "model", "data", "estimates", "profile", "index_tests", "what_was_read"}
    # The second is given a rule and its advice all the same.
    for text in (notebook.text, rewritten(newer_survey, tmp_path / "old.html", fit=notebook.fit)):
        assert "Verdict: not usable" in text and "No index is left" in text and "An index that goes on" in text
        assert not re.search("The TAC for|mse advise|ButterworthMori|Plateau", text)


@pytest.mark.slow
def test_a_closed_fishery_is_called_closed_and_can_reopen(tmp_path):
    closed = run_notebook(40, tmp_path, data_file=str(CASES / "closed.csv"))
    assert "The fishery is closed. The TAC for 2024 is 0 t" in closed.text and "reopening_tac" in closed.text
    assert not re.search("safer|could not be tuned|tie", closed.text.split("What are the options")[0])
    assert closed.text.index("Warning: The fishery stays closed") < closed.text.index("The stock in 2023")

    reopened = run_notebook(40, tmp_path, data_file=str(CASES / "closed.csv"), reopening_tac=100.0)
    assert "the rule reopens it. The TAC for 2024 is 100 t" in reopened.text
    assert_repeated(reopened)


@pytest.mark.slow
def test_several_files_a_live_index_and_a_saved_model(tmp_path):
    table = pd.read_csv(CASES / "ended_index.csv", index_col="year")
    table[["catch"]].to_csv(tmp_path / "my catch.csv")
    table.drop(columns="catch").to_csv(tmp_path / "my cpue.csv")
    files = str([str(tmp_path / "my catch.csv"), str(tmp_path / "my cpue.csv")])
    notebook = run_notebook(40, tmp_path, data_file=files, rule="plateau", reading={"lags": {"new_survey": 2}})
    assert "follows the index “new_survey”. No longer collected: the index “old_survey”" in notebook.text
    assert_repeated(notebook)

    again = run_notebook(40, tmp_path, fitted_file=str(notebook.report.folder / "fitted" / "model.nc"), rule="Plateau")
    assert again.evaluation.advice.tac == notebook.evaluation.advice.tac
    assert_repeated(again)


@pytest.mark.slow
def test_the_default_is_an_illustration_whose_published_command_runs(run_mse, tmp_path):
    done = run_mse("report", "40", "--quick", "--output", "R&D's", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    page = tmp_path / "R&D's" / "own_fishery" / "managers_report.html"
    text, again = (
        parsed(page.read_text(encoding="utf-8"))[1],
        run_mse(*shlex.split(printed_command(page))[1:], cwd=tmp_path),
    )
    assert text.index("An illustration only") < text.index("Verdict: usable") and f"Run it in {tmp_path}" in text
    assert re.search("The TAC for 2002 is .* in force.", again.stdout)[0] in text and "Warning" not in again.stdout


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Missing constructor")
def test_a_reference_set_is_pooled_and_exported_with_todays_rules(tmp_path):
    files = [tmp_path / "usual.sso", tmp_path / "low.sso"]
    for file, regime in zip(files, (1.0, 0.8), strict=True):
        # The survey is a year newer than the last catch.
        text = re.sub(
            r"(?m)^5 Survey 2024 2024.5(.*)", r"\g<0>\n5 Survey 2025 2025.5\1", report_writer.report(regime=regime)
        )
        file.write_text(text, encoding="utf-8")
    notebook = run_notebook(44, tmp_path, report_file=files, compared=["Rfb", "Islope"])
    own = notebook.evaluation
    assert all(words in notebook.text for words in ("An illustration only", "ICES's rfb", "This assessment alone"))
    alone = [mse.simulate(each, own.rules[own.chosen], 10).ssb.isel(year=-1).to_numpy() for each in notebook.references]
    pooled = own.run.ssb.sel(rule=own.chosen, scenario="reference").isel(year=-1)
    assert sorted(pooled.to_numpy()) == pytest.approx(sorted(np.ravel(alone)))
    assert own.advice.year == own.run.first_managed_year == own.tested.first_managed_year == 2026
    assert rdata.read_rds(notebook.slick).Quilt.Value.shape == (2, 5, 5)
    assert_repeated(notebook)


def test_an_assessment_that_is_not_matched_gives_no_tac(tmp_path):
    text = mse.conditioning.SIMULATED_REPORT.read_text(encoding="utf-8")
    (tmp_path / "Report.sso").write_text(
        re.sub(r"(?m)^Dead_Catch_MSY \S+", "Dead_Catch_MSY 99999", text), encoding="utf-8"
    )
    notebook = run_notebook(44, tmp_path, report_file=str(tmp_path))
    assert "Verdict: not usable" in notebook.text and "does not match" in notebook.text
    assert "The TAC for" not in notebook.text and not list(notebook.report.folder.glob("*.[ns][cl]*"))


def test_an_assessment_without_uncertainty_or_an_index_is_judged_so():
    found = [mse.read_assessment(mse.conditioning.SIMULATED_REPORT)]
    options = [{}, {"ssb_cv": 0}, {"index_intervals": {"Survey": 0}}, {"index_intervals": {"Survey": 0, "Longline": 1}}]
    levels = [mse.conditioning.judge_assessments(found, **each).level for each in options]
    assert levels == ["usable", "usable with care", "not usable", "usable"]


def test_a_parameter_names_no_file_one_or_several():
    found = [paths_in(each) for each in ("", "2020", "a, b.csv", "['a', 'b']", ["a"])]
    assert found == [[], [Path("2020")], [Path("a, b.csv")], [Path("a"), Path("b")], [Path("a")]]
