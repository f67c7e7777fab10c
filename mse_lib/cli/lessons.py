"""The pages of `mse teach`, cut from the shipped notebooks.

Cells tagged "notebook-only" are left out. The game's page is the cells of lesson 4 that are tagged "game".
"""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from mse_lib.files import NOTEBOOKS, write_text


@dataclass(frozen=True)
class Page:
    name: str
    notebook: str
    title: str
    question: str
    only: str = ""


PAGES = (
    Page("start", "00_start_here", "Start here", "What is management strategy evaluation?"),
    Page("lesson-1", "01_production_models", "1. Production models", "What can catches and catch rates tell us?"),
    Page("lesson-2", "02_closed_loop", "2. The closed loop", "How can we set a catch without knowing the stock?"),
    Page("lesson-3", "03_tradeoffs_and_tuning", "3. Trade-offs and tuning", "Which rule is better?"),
    Page("lesson-4", "04_robustness", "4. Robustness", "The rule passed its test. What if the test was wrong?"),
    Page("lesson-5", "05_inside_the_loop", "5. Inside the loop", "What is in the simulation, and what sets MSY?"),
    Page("game", "04_robustness", "The game", "Set the catch yourself. Can you beat the rules?", only="game"),
    Page("paua", "32_paua_explorer", "The pāua explorer", "Design a rule for New Zealand's abalone."),
)  # fmt: skip


def write_pages(folder: Path) -> None:
    """Write each page as `<name>.ipynb`."""
    for page in PAGES:
        notebook = json.loads((NOTEBOOKS / f"{page.notebook}.ipynb").read_text(encoding="utf-8"))
        notebook["cells"] = [cell for cell in notebook["cells"] if _belongs(page, cell["metadata"].get("tags", ()))]
        notebook["metadata"]["title"] = page.title
        for cell in notebook["cells"]:
            if cell["cell_type"] == "markdown":
                cell["source"] = re.sub(r"\[([^][]*)\]\(([^)#]+)(#[^)]*)?\)", _link, "".join(cell["source"]))
        write_text(folder / f"{page.name}.ipynb", json.dumps(notebook))


def _belongs(page: Page, tags: list[str]) -> bool:
    return "notebook-only" not in tags and (not page.only or page.only in tags or "parameters" in tags)


def _link(match: re.Match) -> str:
    """A link to a notebook leads to its page, or is plain text if it has none."""
    text, target, anchor = match.groups("")
    name = next((page.name for page in PAGES if target == f"{page.notebook}.ipynb"), None)
    return f"[{text}](/{name}{anchor})" if name else match[0] if target.startswith("https:") else text
