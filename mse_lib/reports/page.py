"""An executed notebook as one HTML page that needs no network: equations are MathML, and figures are inline."""

import html
import re
from collections.abc import Mapping
from typing import Any

from latex2mathml.converter import convert
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from pygments.formatters import HtmlFormatter

from mse_lib.reports.site import page, table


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
        return f'<code class="latex">{html.escape(latex)}</code>'


def _markdown(source: str) -> str:
    return MarkdownWithMath(renderer=_OfflineRenderer(escape=False, exclude_anchor_links=True)).render(source)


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
        template_name="basic", exclude_input_prompt=True, exclude_output_prompt=True,
        filters={"markdown2html": _markdown},
    )  # fmt: skip
    exporter.register_filter("markdown2html", _markdown)
    body, _ = exporter.from_notebook_node(notebook)
    facts = {"finished": record["finished"], **record["parameters"], **record["versions"]}
    rows = [[html.escape(name), html.escape(str(value))] for name, value in facts.items()]
    return page(
        record["title"],
        f'<nav><a href="index.html">All reports</a></nav>{body}<h2>How this report was made</h2>'
        + table(["Parameter or software", "Value"], rows),
        HtmlFormatter().get_style_defs(".highlight"),
    )
