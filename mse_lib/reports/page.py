"""An executed notebook as one HTML page that needs no network: equations are MathML, and figures are inline."""

import base64
import io
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from markupsafe import Markup
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from PIL import Image
from pygments.formatters import HtmlFormatter

from mse_lib.reports.rendering import render

_THUMBNAIL_PIXELS = (560, 360)


class _OfflineRenderer(IPythonRenderer):
    def block_math(self, body: str) -> str:
        return f'<span class="equation">{_mathml(body, "block")}</span>'

    def inline_math(self, body: str) -> str:
        return _mathml(body, "inline")

    def latex_environment(self, name: str, body: str) -> str:
        return self.block_math(f"\\begin{{{name}}}{body}\\end{{{name}}}")

    def link(self, text: str, url: str, title: str | None = None) -> str:
        """Links to notebooks lead to their pages. Other local files are not beside the reports."""
        if notebook := re.fullmatch(r"(?:.*/)?([^/]+)\.ipynb(#.*)?", url):
            return super().link(text, f"{notebook[1]}.html{notebook[2] or ''}", title)
        return super().link(text, url, title) if re.match(r"https?:|#", url) else text


def _mathml(latex: str, display: str) -> str:
    # The converter knows neither `aligned` nor `\tag`.
    latex = re.sub(r"\\(begin|end)\{aligned\}", r"\\\1{align*}", latex)
    latex = re.sub(r"\\tag\{([^}]*)\}", r"\\qquad\\text{(\1)}", latex)
    try:
        return convert(latex.strip(), display=display)
    except Exception:  # The converter's errors have no common base, and one formula must not cost the report.
        return str(Markup('<code class="latex">{}</code>').format(latex))


def _markdown(source: str) -> str:
    return MarkdownWithMath(renderer=_OfflineRenderer(escape=False, anchor_link_text=" ")).render(source)


def notebook_page(notebook: Any, record: Mapping[str, Any]) -> str:
    """The page of a notebook that papermill has run, ending in the record of its parameters and versions."""
    for cell in notebook.cells:
        if "injected-parameters" in cell.metadata.get("tags", ()):
            cell.source = re.sub(r"(?m)^output_dir = .*\n?", "", cell.source)
        for output in cell.get("outputs", ()):
            # A widget needs a kernel; it leaves a picture of its default state.
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    notebook.cells = [cell for cell in notebook.cells if cell.source.strip() not in ("", "# Parameters")]
    exporter = HTMLExporter(
        template_name="basic", template_file=str(Path(__file__).parent / "templates" / "cells.html.j2"),
        exclude_input_prompt=True, exclude_output_prompt=True, filters={"markdown2html": _markdown},
    )  # fmt: skip
    exporter.register_filter("markdown2html", _markdown)
    body, _ = exporter.from_notebook_node(notebook)
    # A heading such as ssb_2022_2002 would otherwise set its column's width.
    body = re.sub(r"(?<=<th>)[^<]+", lambda cell: cell[0].replace("_", "_<wbr>"), body)
    headings = [
        (level, Markup(anchor).unescape(), Markup(text).striptags())
        for level, anchor, text in re.findall(r'<h([23]) id="([^"]+)">(.*?)</h\1>', body, re.DOTALL)
    ]
    return render(
        "notebook.html", title=record["title"], cells=Markup(body), headings=headings,
        facts={"finished": record["finished"], **record["parameters"], **record["versions"]},
        highlighting=Markup(HtmlFormatter().get_style_defs(".highlight")),
    )  # fmt: skip


def thumbnail(notebook: Any) -> Image.Image | None:
    """A small copy of the first figure that has about a card's shape."""
    outputs = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    pictures = [Image.open(io.BytesIO(base64.b64decode(data["image/png"]))) for data in outputs if "image/png" in data]
    best = min(pictures, key=lambda each: max(abs(math.log(each.width / each.height / 1.55)), 0.3), default=None)
    if best:
        best.thumbnail(_THUMBNAIL_PIXELS)
    return best
