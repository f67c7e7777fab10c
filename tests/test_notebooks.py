"""Every notebook, run once with --quick, and the committed reports."""

import re
from pathlib import Path

import pandas as pd
import pytest

from mse_lib import scoring
from mse_lib.files import DATA, NOTEBOOKS

COMMITTED = Path(__file__).parent.parent / "reports"
FIGURES = pd.read_csv(DATA / "published" / "figures.csv", dtype=str)
NAMES = [path.stem for path in sorted(NOTEBOOKS.glob("*.ipynb"))]


@pytest.fixture(scope="module")
def reports(run_mse, tmp_path_factory):
    folder = tmp_path_factory.mktemp("work")
    done = run_mse("report", "--quick", cwd=folder)
    assert done.returncode == 0, done.stderr
    assert [path.name for path in folder.iterdir()] == ["reports-quick"]
    return folder / "reports-quick"


def reproduced(folder, table):
    (path,) = folder.glob(f"*/tables/{table}.csv")
    return scoring.compare(table, pd.read_csv(path))


def test_every_published_figure_is_drawn(reports):
    paths = [reports / row.study / "figures" / f"fig_{row.figure}.png" for row in FIGURES.itertuples()]
    assert [path for path in paths if not path.exists()] == []


@pytest.mark.parametrize("table", scoring.table_names())
def test_every_published_cell_is_filled(reports, table):
    assert reproduced(reports, table).reproduced.abs().lt(1e9).all()


@pytest.mark.parametrize("name", NAMES)
def test_a_page_is_indexed_and_reads_offline(reports, name):
    page = (reports / f"{name}.html").read_text(encoding="utf-8")
    assert f'href="{name}.html"' in (reports / "index.html").read_text(encoding="utf-8")
    assert not re.search(r"<script|<link|src=.http", page)
    assert 'class="latex"' not in page and not re.search(r"<m[io]>\\", page), "an equation was not converted"
    assert "output_stderr" not in page, "a cell printed a warning"
    assert all((reports / target).exists() for target in re.findall(r'href="([^"#:]+\.html)', page))
    assert "<img" in page


def test_the_scorecard_covers_every_study(reports):
    assert "not generated yet" not in (reports / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("table", scoring.table_names())
def test_the_committed_scorecard_matches_the_committed_tables(table):
    page = (COMMITTED / "README.md").read_text(encoding="utf-8")
    for role, score in scoring.score(reproduced(COMMITTED, table)).iterrows():
        assert f"| {role} | {score.cells:.0f} | {score.agree:.0f} |" in page


@pytest.mark.parametrize("study", FIGURES.study.unique())
def test_the_readme_repeats_the_committed_scores(study):
    tables = [table for table in scoring.table_names() if table.startswith(study)]
    claims = pd.read_csv(COMMITTED / study / "tables" / "claims.csv").query("kind == 'predicted'")
    row = "| " * 4
    if tables:
        fitted, predicted = (
            own for _, own in pd.concat(reproduced(COMMITTED, table) for table in tables).groupby("role")
        )
        score, scores = scoring.score(predicted).iloc[0], pd.read_csv(COMMITTED / "scorecard" / "tables" / "scores.csv")
        scores = scores[scores.Paper.str.lower().str.startswith(study[:5]) & (scores.Role == "validation")]
        copying = (scores["By copying"].str.rstrip("%").astype(float) * scores.Cells / 100).round().sum() / score.cells
        row = f"| {fitted.agrees.sum()} of {len(fitted)} | {score.agree:.0f} of {score.cells:.0f} ({score.share:.0%}) "
        row += f"| {copying:.0%} | {score.within_half:.0%} "
    row += f"| {claims.holds.sum()} of {len(claims)} |"
    assert row in (COMMITTED.parent / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("study", FIGURES.study.unique())
def test_every_committed_claim_that_fails_has_a_reason(study):
    claims = pd.read_csv(COMMITTED / study / "tables" / "claims.csv")
    assert list(claims.claim[~claims.holds & claims.reason.isna()]) == []
