"""Find every picture and video in a fetched document, and what to fetch next. Nothing here does I/O."""

from crawler.harvest.collector import Harvest
from crawler.harvest.documents import harvest

__all__ = ["Harvest", "harvest"]
