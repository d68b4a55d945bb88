"""The rules for every HTML template that shows text from users or crawled pages."""

from collections.abc import Callable, Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from rights.texts import printable


def html_templates(package: str, filters: Mapping[str, Callable[..., Any]]) -> Environment:
    """Return a Jinja environment for a package's templates that escapes HTML and strips control characters."""
    environment = Environment(
        loader=PackageLoader(package),
        autoescape=True,
        auto_reload=False,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # Direction overrides in crawled text could make an address read as another.
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters.update(filters)
    return environment
