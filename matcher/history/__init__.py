"""Look-back: the features of crawled pictures are remembered, and searched when works are registered later."""

from matcher.history.lookback import Lead, look_back
from matcher.history.store import History, Remembered

__all__ = ["History", "Lead", "Remembered", "look_back"]
