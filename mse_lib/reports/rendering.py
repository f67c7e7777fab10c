"""HTML from the Jinja templates beside this file. Whatever they are given is text, unless marked as markup."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape


def _plain(text: object) -> Markup:
    # Each dollar stands in its own element, so that MathJax cannot pair it with another.
    return escape(text).replace("$", Markup("<span>$</span>"))


_TEMPLATES = Environment(
    loader=PackageLoader("mse_lib.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["plain"] = _plain


def render(template: str, /, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)
