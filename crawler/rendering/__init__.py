"""Run pages in headless Chromium, behind the address guard."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from crawler.rendering.renderer import Rendered, Renderer

__all__ = ["Rendered", "Renderer"]


def __getattr__(name: str) -> Any:
    """Playwright is an extra, so it is imported only once a renderer is asked for."""
    if name not in __all__:
        raise AttributeError(name)
    from crawler.rendering import renderer

    return getattr(renderer, name)
