"""Turns a template into a page, with every value escaped."""

from functools import cache

from fastapi.responses import HTMLResponse
from jinja2 import Environment

from copyhound.console import wording
from rights.templating import html_templates


def html(template: str, status: int = 200, /, **values: object) -> HTMLResponse:
    return HTMLResponse(_templates().get_template(template).render(values), status)


@cache
def _templates() -> Environment:
    return html_templates("copyhound.console", wording.FILTERS)
