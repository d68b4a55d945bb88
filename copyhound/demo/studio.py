"""The demo's owner, with works, licenses and a webhook, in a store that is thrown away."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from backends.connections import Backends
from backends.settings import load_settings
from backends.startup import connect
from copyhound.demo.photographs import WORKS, as_jpeg, photograph
from copyhound.demo.web import OWN_SITE, DemoWeb
from copyhound.operations.works import Registrar
from rights.accounts.owners import Owner, Owners
from rights.licenses.granting import import_licenses
from rights.webhooks import Webhooks


@contextmanager
def scratch_backends(searxng_url: str | None = None) -> Iterator[Backends]:
    """Open temporary stores for the demo.

    The user's own data and paid accounts are never used, whatever the environment says.
    """
    with tempfile.TemporaryDirectory(prefix="copyhound-demo-") as home:
        private = dict.fromkeys(("database_url", "redis_url", "broker_url", "blob_url", "public_url", "metrics_port"))
        private |= dict.fromkeys(("smtp_url", "mail_from", "timestamp_url"))
        private |= dict.fromkeys(("google_vision_key", "tineye_key", "serpapi_key")) | {"searxng_url": searxng_url}
        with connect(load_settings(home=home, allow_networks="127.0.0.1/32", crawl_delay=0, **private)) as backends:
            yield backends


def create_demo_owner(backends: Backends, web: DemoWeb) -> Owner:
    """Create the demo's owner with its works, licenses and webhook."""
    owner = Owners(backends).add("Demo Studio", [OWN_SITE])
    registrar = Registrar(backends, owner)
    for title, (_, credit) in WORKS.items():
        registrar.add(as_jpeg(photograph(title), quality=95), f"{title}.jpg", credit=credit)
    today, year = datetime.now(UTC).date(), timedelta(days=365)
    table = f"""reference,work,licensee,domain,starts,ends,territory
L-1,Espresso,Demo Magazine,magazine.localhost,{today - year},{today + year},
L-2,Launch pad,Demo News,news.localhost,{today - year},{today - timedelta(days=30)},
L-3,Espresso,Demo Travel,travel.localhost,{today - year},{today + year},France
"""
    import_licenses(backends, owner, table.encode(), "licenses.csv")
    web.secret = Webhooks(backends).add(owner.id, web.url("127.0.0.1")).secret
    return owner
