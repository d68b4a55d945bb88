"""Turns a template into a page, with every value escaped."""

from functools import cache

from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from copyhound.console import wording
from rights.texts import printable


def html(template: str, status: int = 200, /, **values: object) -> HTMLResponse:
    return HTMLResponse(_templates().get_template(template).render(values), status)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("copyhound.console"),
        autoescape=True,
        auto_reload=False,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # Direction overrides in crawled text could make an address read as another.
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= wording.FILTERS
    return environment
