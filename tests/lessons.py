"""Running a lesson in this process, to get at its panels."""

import ast
from functools import cache
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import nbformat

from mse_lib.files import NOTEBOOKS
from mse_lib.widgets import LivePanel

NUMBERS = ("00", "01", "02", "03", "04", "05", "32")


def read(number):
    return nbformat.read(next(NOTEBOOKS.glob(f"{number}_*.ipynb")), 4)


@cache
def lesson(number):
    """A notebook's variables, at the sizes that a student meets, with the `panels` that it shows by name."""
    variables, panels = {}, {}
    with TemporaryDirectory() as folder:
        for cell in (cell for cell in read(number).cells if cell.cell_type == "code"):
            exec(cell.source, variables)
            if "parameters" in cell.metadata.get("tags", ()):
                variables["output_dir"] = folder
            last = ast.unparse(ast.parse(cell.source).body[-1])
            if isinstance(variables.get(last), LivePanel):
                panels[last] = variables[last]
    return SimpleNamespace(**variables, panels=panels, variables=variables)
