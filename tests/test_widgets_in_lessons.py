"""The lessons' own panels at the ends of every control, and the code in their solutions."""

import ast
import re

import nbformat
import pytest

from mse_lib.files import NOTEBOOKS
from mse_lib.widgets import LivePanel
from mse_lib.widgets.frame import Frame


def run_cells(notebook):
    """Run a notebook here, at its quick sizes. Returns its variables and the panels that it shows."""
    variables, shown = {}, []
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        *statements, last = ast.parse(cell.source).body
        exec(compile(ast.Module(statements, []), "cell", "exec"), variables)
        if isinstance(last, ast.Expr):
            shown.append(eval(ast.unparse(last), variables))
        else:
            exec(ast.unparse(last), variables)
        if "parameters" in cell.metadata.get("tags", ()):
            variables.update(notebook.metadata.mse.quick)
    return variables, [panel for panel in shown if isinstance(panel, LivePanel)]


def ends_of(control):
    if control.has_trait("options"):
        values = [value for _, value in control.options]
        return values if len(values) <= 3 else [values[1], values[-1]]
    return [control.min, control.max]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("number", "panel_count"), [("00", 1), ("01", 3), ("02", 3), ("03", 3), ("04", 5)])
def test_every_control_works_at_its_ends_and_every_solution_runs(number, panel_count, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    notebook = nbformat.read(next(NOTEBOOKS.glob(f"{number}_*.ipynb")), 4)
    variables, panels = run_cells(notebook)
    assert len(panels) == panel_count

    for panel in panels:
        start, ends = panel.values, {name: ends_of(control) for name, control in panel.controls.items()}
        corners = [{name: values[side] for name, values in ends.items()} for side in (0, -1)]
        pictures = set()
        for setting in corners:
            panel.set(**setting)
            assert panel.error == "", setting
            pictures.add(panel.image.value)
        assert len(pictures) == 2
        singles = [start | {name: value} for name, values in ends.items() for value in values]
        with monkeypatch.context() as patch:
            # The corners were rendered; rendering these too would double the test's time.
            patch.setattr(Frame, "png", lambda self, figure: b"")
            for setting in (setting for setting in singles if setting not in (start, *corners)):
                panel.set(**setting)
                assert panel.error == "", setting

    text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    for solution in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(solution, variables)
