"""The record of each notebook's run, and the gallery that leads to their pages."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from mse_lib.files import write_text
from mse_lib.reports.rendering import render

RECORDS = "records"
RECORD_FORMAT_VERSION = 1

# The gallery's sections, with the folders that their notebooks write to; or the name of one that has no folder.
SECTIONS = {
    "Scorecard": ("90_scorecard",),
    "Lessons": ("lessons",),
    "Butterworth and Mori, April 2003": ("butterworth_mori_2003a",),
    "Butterworth and Mori, August 2003": ("butterworth_mori_2003b",),
    "Polacheck and others (CSIRO), 2003": ("polacheck_2003",),
    "Sakai and Kurota, 2010": ("sakai_kurota_2010",),
    "Neubauer, 2019": ("neubauer_2019",),
    "Your own stock and rules": ("own_fishery", "own_rule", "tournament", "promise", "assessment"),
    "Other reports": (),
}


def read_record(output: Path, notebook: str) -> dict[str, Any]:
    """What a notebook's last published run recorded; nothing, if there was none or the file is damaged."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((output / RECORDS / f"{notebook}.json").read_text(encoding="utf-8")))
    return {}


def write_index(output: Path) -> None:
    """Show every report in the folder, from this run or an earlier one, and any page that a notebook wrote."""
    sections: dict[str, list[dict[str, Any]]] = {heading: [] for heading in SECTIONS}
    others = [path.relative_to(output).as_posix() for path in sorted(output.glob("[!.]*/*.html"))]
    others = [name for name in others if not name.startswith("unpublished-")]
    for path in sorted((output / RECORDS).glob("*.json")):
        record = read_record(output, path.stem)
        if {"notebook", "title", "finished"} <= set(record):
            study = record.get("study") or path.stem
            heading = next((heading for heading, studies in SECTIONS.items() if study in studies), "Other reports")
            thumbnail = f"{RECORDS}/{path.stem}.png" if path.with_suffix(".png").exists() else ""
            pages = [name for name in others if name in record.get("files", ())]
            others = [name for name in others if name not in pages]
            sections[heading].append(record | {"thumbnail": thumbnail, "pages": pages})
    write_text(output / "index.html", render("index.html", title="Reports", sections=sections, others=others))
