"""The look of the HTML reports, and the index that links them."""

import html
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from mse_lib.files import write_text

RECORDS = "records"
RECORD_FORMAT_VERSION = 1

_STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; color: #1a1a1a; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
a { color: #0061a0; }
h1, h2, h3 { line-height: 1.25; margin-top: 1.6em; }
img { max-width: 100%; height: auto; }
table { border-collapse: collapse; border: 0; margin: 1em 0; font-size: 0.85rem; }
th, td { border: 0; border-bottom: 1px solid #ddd; padding: 0.25em 0.6em; text-align: left; vertical-align: top; }
pre { margin: 0; font-size: 0.8rem; overflow-x: auto; }
.highlight { padding: 0.6em; margin: 0.7em 0; border-left: 3px solid #ccd6dd; }
.output_area, .equation { display: block; overflow: auto hidden; padding: 0.4em 0; }
math { font-size: 1.1em; }
mtd { padding: 0.2em 0.3em; }
mtd[columnalign="left"] { text-align: left; text-align: -webkit-left; }
mtd[columnalign="right"] { text-align: right; text-align: -webkit-right; }
summary { cursor: pointer; }
"""


def page(title: str, body: str, style: str = "") -> str:
    """A whole page around `body`, which is HTML already."""
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{html.escape(title)}</title><style>{style}{_STYLE}</style></head>\n<body>{body}</body></html>\n"
    )


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table of cells that are HTML already."""
    lines = ["".join(f"<th>{heading}</th>" for heading in headings)]
    lines += ["".join(f"<td>{cell}</td>" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def write_index(output: Path) -> None:
    """Link every report in the folder, from this run or an earlier one, and any page that a notebook wrote."""
    rows = []
    for path in sorted((output / RECORDS).glob("*.json")):
        with suppress(OSError, ValueError, KeyError):
            record = json.loads(path.read_text(encoding="utf-8"))
            facts = [record["parameters"].get(name, "") for name in ("replicates", "seed")] + [record["finished"]]
            link = _link(f"{record['notebook']}.html", record["title"])
            rows.append([html.escape(record["notebook"]), link, *(html.escape(str(fact)) for fact in facts)])
    others = [path.relative_to(output).as_posix() for path in sorted(output.glob("[!.]*/*.html"))]
    body = "<h1>Reports</h1>" + table(["Notebook", "Report", "Replicates", "Seed", "Finished"], rows)
    body += "".join(f"<p>{_link(path, path)}</p>" for path in others)
    write_text(output / "index.html", page("Reports", body))


def _link(path: str, text: str) -> str:
    return f'<a href="{quote(path)}">{html.escape(text)}</a>'
