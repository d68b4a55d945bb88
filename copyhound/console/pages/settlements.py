"""A case's offers, invoices and payments, and the price list."""

import time

from fastapi import Response

from copyhound.console.pages.cases import case_for
from copyhound.console.viewing import CurrentViewer, page_router
from copyhound.operations.settling import settlement_of
from rights.accounts.owner_details import OwnerDetails
from rights.findings.judging import day_of
from rights.settlements.prices import Prices

router = page_router()


@router.get("/cases/{case_id}/settlement")
def settlement_page(viewer: CurrentViewer, case_id: str) -> Response:
    backends, case = viewer.services.backends, case_for(viewer, case_id)
    details = OwnerDetails(backends).get(case.owner_id)
    return viewer.page(
        "settlement.html",
        case=case,
        settlement=settlement_of(backends, case.id),
        prices=Prices(backends).all(case.owner_id),
        missing_details=details.missing("legal_name", "postal_address"),
        has_payment_instructions=bool(details.payment_instructions),
        today=day_of(time.time()).isoformat(),
    )


@router.get("/prices")
def prices_page(viewer: CurrentViewer) -> Response:
    store = Prices(viewer.services.backends)
    owners = [viewer.owner] if viewer.owner else viewer.owners
    return viewer.page("prices.html", lists=[(owner, listed) for owner in owners if (listed := store.all(owner.id))])
