"""Look-back: the features of crawled pictures are remembered, and searched when works are registered later."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from matcher.history.store import History, HistoryItem

if TYPE_CHECKING:
    from matcher.history.lookback import LookBackLead, look_back

__all__ = ["History", "HistoryItem", "LookBackLead", "look_back"]


def __getattr__(name: str) -> Any:
    """Import lazily, since searching loads NumPy, OpenCV and FAISS, which storing the history does not need."""
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module("matcher.history.lookback"), name)
