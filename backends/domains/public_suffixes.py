"""The Public Suffix List that tldextract ships, with its private domains. It is never fetched."""

from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tldextract import TLDExtract


@cache
def suffix_list() -> "TLDExtract":
    from tldextract import TLDExtract  # Slow to import, and most commands never need it.

    return TLDExtract(suffix_list_urls=(), cache_dir=None, include_psl_private_domains=True)
