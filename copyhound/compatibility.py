"""Functions of the first release that nothing here calls any more. `backends/compatibility` keeps their names."""

from backends.web.client import FetchFailed
from copyhound.api.access import Caller
from rights.licenses import License, Licenses

_ATTEMPTS = 3


def licenses_of(caller: Caller, owner: str | None) -> list[License]:
    store, owner_ids = Licenses(caller.services.backends), caller.services.owners.ids(caller.scope(owner))
    return [license for owner_id in owner_ids for license in store.for_owner(owner_id)]


def retry_seconds(failure: FetchFailed, failures: int) -> float | None:
    """How long to wait after this many failures, or None to give up."""
    return 3.0 ** (failures - 1) if failure.is_retryable and failures < _ATTEMPTS else None
