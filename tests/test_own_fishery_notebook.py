"""Notebook 40 on a file with awkward names, a user's own rule and a target out of reach, run once in this process."""

import csv
import json
import shlex
import warnings
from contextlib import chdir
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from mse_lib.cli.advise import advise
from mse_lib.files import NOTEBOOKS

NAME, INDEX, UNIT = "<script>alert(1)</script> & $5", r"=1+2 $\bad$ <i>x</i>", r"<b>$\bad$</b>"
RULE = "def follow(data, level=1.0):\n    return level * 60 * data.index().latest()\n"


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    table = pd.DataFrame({"year": range(2000, 2012), "catch": np.linspace(20, 90, 12), INDEX: np.linspace(2, 1, 12)})
    table.to_csv(folder / "stock.csv", index=False)
    (folder / "=mine.py").write_text(RULE)
    parameters = {
        "data_file": str(folder / "stock.csv"),
        "reading": {"name": NAME, "indices": [INDEX], "catch_unit": UNIT},
        "rule": str(folder / "=mine.py"),
        "tuned_parameter": "level",
        "bounds": (0.5, 1.0),
        "limits": {"max_change": 0.5, "interval": 2},
        "target_level": 5.0,
        "years": 6,
        "replicates": 10,
        "output_dir": str(folder / "out"),
    }
    names = {}
    with warnings.catch_warnings():
        for cell in json.loads((NOTEBOOKS / "40_your_own_fishery.ipynb").read_text(encoding="utf-8"))["cells"]:
            if cell["cell_type"] == "code":
                exec("".join(cell["source"]), names)
                names |= parameters if "parameters" in cell["metadata"].get("tags", ()) else {}
    return SimpleNamespace(**names)


def parsed(markup):
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(markup)
    return tags, "".join(texts)


def test_names_stay_text_in_html(notebook):
    tags, text = parsed(notebook.page.read_text(encoding="utf-8") + notebook.advice._repr_html_())
    assert all(name in text for name in (NAME, INDEX, UNIT))
    assert not {"script", "i", "b"} & {tag for tag, _ in tags}


def test_names_stay_text_in_plots(notebook):
    # Unescaped, the dollars would have made matplotlib fail on \bad.
    assert notebook.figures["stock"].axes[0].get_ylabel() == r"Catch (<b>\$\bad\$</b>)"


def test_no_csv_cell_is_a_formula(notebook):
    tables = [path.read_text(encoding="utf-8").splitlines() for path in notebook.report.folder.rglob("*.csv")]
    cells = {cell for lines in tables for row in csv.reader(lines) for cell in row}
    assert "'=mine" in cells and not any(cell.startswith("=") for cell in cells)


def test_the_managers_report_stands_alone_and_admits_the_missed_target(notebook):
    tags, text = parsed(notebook.page.read_text(encoding="utf-8"))
    links = [value for _, attributes in tags for key, value in attributes.items() if key in ("src", "href")]
    assert len(links) == 7 and all(link.startswith("data:image/png") for link in links)
    assert notebook.advice.headline in text and "could not be tuned to the 60% chance" in text


def test_the_command_repeats_the_advice_and_checks_next_years_data(notebook):
    app = typer.Typer()
    app.command()(advise)

    def rerun(table):
        with chdir(notebook.report.folder):
            table.to_csv("stock.csv", index=False)
            result = CliRunner().invoke(app, [*shlex.split(notebook.command)[2:], "--json"], catch_exceptions=False)
            (notebook.report.folder / "stock.csv").unlink()
        return json.loads(result.stdout)

    table = pd.read_csv(notebook.data_file)
    today = rerun(table)
    assert today["tac"] == pytest.approx(notebook.advice.tac) and today["notes"] == []
    table.loc[len(table)] = 2012, notebook.advice.tac, 0.01
    later = rerun(table)
    assert (later["year"], later["status"]) == (2013, "no_decision") and later["circumstances"]["exceptional"]
