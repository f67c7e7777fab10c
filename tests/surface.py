"""What programs can rely on, as plain data. To record a release, run this in its checkout:

python tests/surface.py tests/releases/0.2.0.json
"""

import ast
import dataclasses
import enum
import hashlib
import importlib
import inspect
import json
import pkgutil
import re
import sys
from pathlib import Path

import typer

import mse_lib
from mse_lib.cli import app
from mse_lib.reports.notebooks import Notebook

# A study's workings are open to its notebooks, and of its constants only those that they use are promised.
WORKINGS = re.compile(r"\.studies\.\w+\.\w+$")


def resolve(path):
    """The object at "module:attribute.attribute", reached as a program would reach it."""
    module, _, attributes = path.partition(":")
    found = importlib.import_module(module)
    for name in filter(None, attributes.split(".")):
        found = getattr(found, name)
    return found


def arguments(function):
    """A signature as text: "*" starts the keyword-only arguments, and "=" marks those with a default."""
    words = []
    for spec in inspect.signature(function).parameters.values():
        if spec.kind == spec.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {spec.VAR_POSITIONAL: "*", spec.VAR_KEYWORD: "**"}.get(spec.kind, "")
        words.append(f"{stars}{spec.name}{'=' * (spec.default is not spec.empty)}")
    return " ".join(words)


def members(cls):
    """A class's public attributes, with the arguments of its methods."""
    names = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    names |= {name for base in cls.__mro__ if _is_ours(base) for name in vars(base)}
    names |= set(cls.__members__) if issubclass(cls, enum.Enum) else set()
    found = {name: inspect.getattr_static(cls, name, None) for name in sorted(names) if not name.startswith("_")}
    return {name: arguments(value) if inspect.isfunction(value) else None for name, value in found.items()}


def shape(value):
    if inspect.isclass(value):
        plain = issubclass(value, enum.Enum | BaseException)
        return members(value) | ({} if plain else {"()": arguments(value)})
    return arguments(value) if inspect.isfunction(inspect.unwrap(value) if callable(value) else value) else None


def classes():
    """Every class of the library by name, for those that programs meet only as results."""
    names = [found.name for found in pkgutil.walk_packages(mse_lib.__path__, "mse_lib.")]
    modules = [importlib.import_module(name) for name in names if not name.endswith("__main__")]
    # Where two share a name, the engine's is meant.
    return {
        name: value
        for module in sorted(modules, key=lambda module: ".engine." in module.__name__)
        for name, value in vars(module).items()
        if inspect.isclass(value) and value.__module__ == module.__name__
    }


def commands():
    group = typer.main.get_command(app)
    return {
        name: sorted(flag for parameter in command.params for flag in parameter.opts if flag.startswith("-"))
        for name, command in {"": group, **group.commands}.items()
    }


def notebook_parameters(root):
    return {path.stem: sorted(Notebook.read(path).defaults) for path in sorted(root.glob("notebooks/*.ipynb"))}


def _is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("mse_lib")


def _exported(module):
    found = importlib.import_module(module)
    defined = re.findall(r"(?m)^(?:def |class |(?=[A-Z_, ]+ = ))([A-Za-z]\w*(?:, \w+)*)", inspect.getsource(found))
    own = [name for names in defined for name in names.split(", ")]
    own = [name for name in own if not (WORKINGS.search(module) and name.isupper())]
    for name in getattr(found, "__all__", own):
        yield f"{module}:{name}"
        if inspect.ismodule(getattr(found, name)):
            yield f"{module}.{name}"
            yield from _exported(f"{module}.{name}")


def _used(code):
    """The paths that a program imports, and the attributes that it takes from the modules among them."""
    tree, names = ast.parse(code), {"mse": "mse_lib:"}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mse_lib"):
            names |= {alias.asname or alias.name: f"{node.module}:{alias.name}" for alias in node.names}
    yield from (path for path in names.values() if not path.endswith(":"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and re.fullmatch(r"[\w.]+", chain := ast.unparse(node)):
            first, *between, last = chain.split(".")
            owner = ".".join([names.get(first, ""), *between]).replace(":.", ":")
            try:
                if first in names and inspect.ismodule(resolve(owner)):
                    yield f"{owner.replace(':', '.').rstrip('.')}:{last}"
            except AttributeError:  # a local variable has taken the name
                continue


def _programs(root):
    for path in sorted(root.glob("notebooks/*.ipynb")):
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        yield "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    for page in [root / "README.md", *sorted(root.glob("docs/*.md"))]:
        yield "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M))


def record(root):
    paths = {*_exported("mse_lib"), "mse_lib.cli:main", *(path for code in _programs(root) for path in _used(code))}
    values = {path: resolve(path) for path in sorted(paths)}
    returned = " ".join(
        str(getattr(inspect.unwrap(function), "__annotations__", {}).get("return"))
        for value in values.values()
        for function in (vars(value).values() if inspect.isclass(value) else [value])
        if inspect.isfunction(function)
    )
    results = {name: cls for name, cls in classes().items() if name in re.findall(r"\w+", returned)}
    return {
        "names": {path: shape(value) for path, value in values.items()},
        "results": {name: members(cls) for name, cls in sorted(results.items()) if cls not in _classes_in(values)},
        "commands": commands(),
        "notebooks": notebook_parameters(root),
        "samples": {
            path.name: hashlib.sha256(path.read_bytes()).hexdigest()[:16]
            for path in sorted(root.glob("tests/samples/*.*"))
        },
    }


def _classes_in(values):
    return [value for value in values.values() if inspect.isclass(value)]


if __name__ == "__main__":
    parts = [
        f'"{part}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}"
        for part, entries in record(Path.cwd()).items()
    ]
    Path(sys.argv[1]).write_text("{" + ",\n".join(parts) + "}\n", encoding="utf-8")
