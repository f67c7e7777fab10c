"""The shipped tuna series, saved in the ways people save it, must come back the same or be refused with a reason."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mse_lib import InputError, read_fishery
from mse_lib.files import DATA

TUNA_FILE = DATA / "published" / "history_2003_april.csv"
TUNA = pd.read_csv(TUNA_FILE)
CLEAN = TUNA_FILE.read_text()
HEADER, *LINES = CLEAN.splitlines()


def written(separator=",", header=("year", "catch_t", "cpue"), year=str, catch=str, index=str, gap=""):
    rows = [(year(y), catch(c), gap if np.isnan(i) else index(i)) for y, c, i in TUNA.itertuples(index=False)]
    return "".join(separator.join(row) + "\n" for row in [header, *rows])


def continental(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def with_row(year, row):
    return re.sub(rf"^{year},.*\n", row + "\n" if row else "", CLEAN, flags=re.MULTILINE)


def read(content, **options):
    return read_fishery(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if value != value else value for value in row])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


ROWS = [list(TUNA.columns), *map(list, TUNA.itertuples(index=False))]


def assert_is_tuna(data):
    np.testing.assert_array_equal(data.years, TUNA.year)
    np.testing.assert_array_equal(data.catch, TUNA.catch_t)
    assert list(data.indices) == ["cpue"]
    np.testing.assert_array_equal(data.indices["cpue"], TUNA.cpue)


def test_the_clean_file_needs_no_notes():
    data = read_fishery(TUNA_FILE)
    assert_is_tuna(data)
    assert (data.name, data.catch_unit, data.notes) == ("history_2003_april", "t", ())


SAME = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": written("\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": written(";", ("Année", "Captures (t)", "CPUE"), index=continental, gap="–").encode("cp1252"),
    "cp932": written(header=("年", "漁獲量", "CPUE")).encode("cp932"),
    "cp1251": written(";", ("Год", "Вылов", "CPUE")).encode("cp1251"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "DOS end of file": CLEAN.replace("\n", "\r\n") + "\x1a",
    "separator line": "sep=;\n" + written(";"),
    "decimal commas, thousands points": written(";", catch=continental, index=continental),
    "quoted decimal commas": written(index=lambda value: f'"{continental(value)}"'),
    "thousands commas": written(catch=lambda value: f'"{value:,}"'),
    "thousands spaces": written(";", catch=lambda value: f"{value:,}".replace(",", "\u202f")),
    "thousands apostrophes": written(";", catch=lambda value: f"{value:,}".replace(",", "'")),
    "exponents": written(catch="{:.6E}".format, year="{:.18e}".format),
    "spaces": written(" ", gap="NA"),
    "spaces, gaps left off": written(" "),
    "spaces, unit in brackets": written(" ", ("Year", "Catch (t)", "CPUE"), gap="-"),
    "aligned": TUNA[["year", "cpue", "catch_t"]].to_string(index=False, na_rep=""),
    "numpy": "# " + written(" ", gap="nan"),
    "R row names": '"year" "catch" "cpue"\n' + TUNA.set_axis(TUNA.index + 1).to_csv(sep=" ", header=False, na_rep="NA"),
    "pandas row numbers": TUNA.reset_index().to_csv(),
    "markdown": "".join(f"| {line} |\n" for line in written(" | ").splitlines()).replace("\n", "\n|--|--:|--|\n", 1),
    "words": written(header=(" Fishing Year", "Total catch (tonnes)", "CPUE (fish/1000 hooks) ")),
    "camel case": written(header=("FishingYear", "TotalCatch", "Cpue")),
    "title like a header": "Catch of tuna, by year\n\nExported:,2003\n" + CLEAN,
    "units": "\n".join([HEADER, "year,tonnes,per 1000 hooks", *LINES]),
    "names over two rows": "\n".join(["Year,Fishery,", ",Catch,CPUE", *LINES]),
    "footer": CLEAN + f"Total,{TUNA.catch_t.sum()},\nMean,1,1\n\nSource: CCSBT, 2003\n* provisional\n",
    "total without a label": CLEAN + f",{TUNA.catch_t.sum()},\n",
    "comments": with_row(1960, "# a remark, 1, 2\n,,\n" + LINES[8]),
    "header repeated": with_row(1960, HEADER + "\n" + LINES[8]),
    "reversed": "\n".join([HEADER, *LINES[::-1]]),
    "fishing years": written(year=lambda year: f"{year - 1}–{year % 100:02}"),
    "long fishing years": written(year=lambda year: f"{year - 1}/{year}"),
    "dates": written(year="{}-12-31".format),
    "dashes": written(gap="-"),
    "uncertainty beside the index": TUNA.assign(cpue_cv=0.2, **{"CPUE (SE)": 0.1, "catch limit": 1}).to_csv(),
    "years across": TUNA.set_index("year").T.to_csv(),
    "workbook": workbook(about=[["Read me"]], data=[["Tuna"], [], *ROWS, ["Total", 1]]),
}


@pytest.mark.parametrize("form", SAME)
def test_forms_of_the_same_table(form):
    assert_is_tuna(read(SAME[form]))


@pytest.mark.parametrize(
    ("form", "noted"),
    [
        ("footer", "row 52 ('Total')"),
        ("title like a header", "row 1 ('Catch of tuna')"),
        ("units", "Row 2"),
        ("cp1252", "cp1252"),
        ("fishing years", "'1951–52' is 1952"),
        ("uncertainty beside the index", "'cpue_cv'"),
        ("workbook", "sheet 'data'"),
    ],
)
def test_what_is_skipped_or_assumed_is_noted(form, noted):
    assert noted in " ".join(read(SAME[form]).notes)


REFUSED = [
    (with_row(1970, "1969,5,1"), "row 20, column 'year': the year 1969 is repeated: row 19"),
    (with_row(1970, ""), "row 20, column 'year': the year 1970 is missing"),
    (with_row(1970, ",5,1"), "row 20, column 'year': the year is missing"),
    (with_row(2001, ",5,1"), "row 51, column 'year': the year is missing"),
    (with_row(1970, "l970,5,1"), "row 20, column 'year': 'l970' is not a year"),
    (with_row(1970, "1970.5,5,1"), "'1970.5' is not a year"),
    (with_row(1970, "1968-70,5,1"), "'1968-70' is not a year"),
    (with_row(2001, "2001;5;1"), "row 51, column 'year'"),
    (with_row(2001, "#REF!,5,1"), "row 51, column 'year'"),
    (with_row(1952, "l952,89,"), "row 2, column 'year'"),
    (with_row(1970, "1970,-,1"), "row 20, column 'catch_t': the catch of 1970 is missing"),
    (with_row(1970, "1970,−5,1"), "row 20, column 'catch_t': the catch of 1970 is negative"),
    (with_row(1970, "1970,5,0"), "row 20, column 'cpue': the index of 1970 is zero"),
    (with_row(1970, "1970,5,-999"), "row 20, column 'cpue': the index of 1970 is negative"),
    (with_row(1970, "1970,5,9999"), "row 20, column 'cpue': 9999 looks like a code"),
    (with_row(1970, "1970,about 5,1"), "row 20, column 'catch_t': 'about 5' is not a number"),
    (with_row(1970, "1970,500²,1"), "'500²' is not a number"),
    (with_row(1970, "1970,1_000,1"), "'1_000' is not a number"),
    (with_row(1970, "1970,1e999,1"), "'1e999' is not a finite number"),
    (with_row(1970, '1970,5,"1,5"'), "row 20, column 'cpue': '1,5' is not a number with a decimal point"),
    (with_row(1970, '1970,5,"1,234"'), "row 20, column 'cpue': '1,234' could be 1.234 or 1234"),
    (with_row(1953, "1953,2,639,"), "row 3: 4 cells under 3 column names"),
    (with_row(1970, '1970,"5,1'), "row 20: a quotation mark is not closed"),
    (with_row(1970, "1970,5\0,1"), "row 20: binary data"),
    ("year catch cpue survey\n2000 5 1\n", "row 2: 3 cells under 4 column names"),
    (TUNA.assign(landings=1).to_csv(), "more than one column could be the catch"),
    (TUNA.assign(CPUE=1).to_csv(), "more than one column is named"),
    ("Year,Catch,,CPUE\n,Longline,Seine,\n2000,1,2,3\n", "'Catch Longline' (column 2), 'Catch Seine'"),
    (
        CLEAN.replace("catch_t", "weight"),
        "row 1: no column is recognised for `catch`. The columns are 'year', 'weight'",
    ),
    (CLEAN.replace("cpue", "trawl"), "Choose among 'trawl' with `indices`"),
    ("\n".join(LINES), "row 1: the numbers have no row of column names"),
    (TUNA.tail(3).to_csv(), "too few years: 3"),
    (TUNA.head(20).to_csv(), "too few index values: column 'cpue' has 3"),
    (HEADER, "no rows of data"),
    ("", "empty"),
    (" \n\n", "nothing in it"),
    (b"%PDF-1.4", "document or web page"),
    (HEADER + "".join(f"\n{year},1,1" for year in range(1000, 2001)), "limit of 1,000 rows"),
    (workbook(a=ROWS)[:900], "not a readable workbook"),
    (workbook(a=ROWS, b=ROWS), "several sheets hold such a table: 'a', 'b'"),
    (workbook(a=[*ROWS, [2002, 5, "#DIV/0!"]]), "sheet 'a', row 52, column 'cpue': '#DIV/0!' is not a number"),
    (workbook(a=[*ROWS, [2002, 5, "=1+1"]]), "row 52, column 'cpue': '=1+1' is not a number. Save the workbook"),
    (workbook(a=[*ROWS, [2002, True, 1]]), "row 52, column 'catch_t': 'True' is not a number"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_refusals_name_the_place_and_cause(content, message, tmp_path):
    path = tmp_path / "stock.dat"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(InputError) as refusal:
        read_fishery(path)
    assert str(refusal.value).startswith(str(path))
    assert message in str(refusal.value)


def test_an_ambiguous_mark_needs_the_option():
    content = written(";", catch=continental, index=lambda value: f"{100 * value:.0f}")
    with pytest.raises(InputError, match=r"row 3, column 'catch_t': '2.639' could be 2.639 or 2639"):
        read(content)
    assert read(content, decimal=",").catch[1] == 2639
    assert read(content, decimal=".").catch[1] == 2.639


def test_columns_are_chosen_by_argument():
    frame = pd.DataFrame({"T": TUNA.year, "North": TUNA.catch_t - 9, "South": 9, "Japan LL (n/hook)": TUNA.cpue})
    data = read_fishery(frame, year="t", catch=["north", "south"], indices={"cpue": "japan_ll"}, lags={"CPUE": 2})
    assert_is_tuna(data)
    assert data.lag("cpue") == 2
    assert read(CLEAN, indices=[]).indices == {}
    assert_is_tuna(read(workbook(a=ROWS[:30], b=ROWS), sheet="B"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"indices": "survey"}, "no column is named 'survey'"),
        ({"indices": "catch_t"}, "chosen twice"),
        ({"lags": {"survey": 2}}, "Unknown index 'survey'"),
        ({"lags": 1.5}, "whole number"),
        ({"decimal": ";"}, "`decimal` must be"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"sheet": "a"}, "not a workbook"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)


def test_std_before_an_index_means_standardised():
    frame = TUNA.rename(columns={"cpue": "std_cpue"}).assign(cpue_std=0.1)
    assert list(read_fishery(frame).indices) == ["std_cpue"]


def test_data_frames():
    for frame in (TUNA, TUNA.convert_dtypes(), TUNA.set_index("year"), TUNA.set_index("year").rename_axis(None)):
        assert_is_tuna(read_fishery(frame))
    assert_is_tuna(read_fishery(read_fishery(TUNA).to_frame()))


@pytest.mark.parametrize(("name", "unit"), [("Catch (kg)", "kg"), ("Catch ('000 t)", "kt"), ("landings_lbs", "lb")])
def test_the_unit_is_read_but_never_converted(name, unit):
    data = read(CLEAN.replace("catch_t", name))
    assert_is_tuna(data)
    assert data.catch_unit == unit


def test_limits_and_missing_files(tmp_path):
    with pytest.raises(InputError, match="20 MB"):
        read(b"1" * 20_000_001)
    with pytest.raises(InputError, match=r"absent\.csv: cannot be opened"):
        read_fishery(tmp_path / "absent.csv")
    far = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(a=ROWS))) as original, zipfile.ZipFile(far, "w") as changed:
        for member in original.namelist():
            changed.writestr(member, original.read(member).replace(b'r="C50"', b'r="XFD1048576"'))
    with pytest.raises(InputError, match="1,048,576 rows by 16,384 columns"):
        read(far.getvalue())


@given(
    st.lists(st.tuples(st.integers(1, 10**9), st.integers(1, 10**6)), min_size=5, max_size=12),
    st.sampled_from([(",", ".", ""), (";", ",", "."), ("\t", ".", ","), (";", ",", "\xa0"), ("|", ".", "'")]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_any_numbers_survive_any_convention(hundredths, convention, encoding):
    separator, mark, thousands = convention
    values = np.array(hundredths) / 100
    marks = str.maketrans({".": mark, ",": thousands})
    rows = [[str(2000 + at), *(f"{value:,.2f}".translate(marks) for value in row)] for at, row in enumerate(values)]
    data = read("\n".join(map(separator.join, [["year", "catch", "cpue"], *rows])).encode(encoding))
    np.testing.assert_array_equal(data.to_frame(), values)


@given(st.integers(0, len(CLEAN)), st.binary(min_size=1, max_size=4))
def test_damage_is_never_a_crash(position, damage):
    content = CLEAN.encode()
    try:
        data = read(content[:position] + damage + content[position:])
    except InputError as error:
        assert str(error).startswith("input")
    else:
        assert len(data.years) == len(TUNA) or data.notes


def test_reference_stocks(reference_data):
    paths = sorted((reference_data / "stocks").glob("*.csv"))
    assert paths
    for path in paths:
        expected = pd.read_csv(path, index_col="year").drop(columns="effort", errors="ignore")
        np.testing.assert_allclose(read_fishery(path).to_frame(), expected, rtol=1e-14)
