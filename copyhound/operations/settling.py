"""A case's settlement as the command line, the API and the console show it."""

from typing import Any

from backends.connections import Backends
from backends.errors import TooLarge
from rights.cases.store import Cases
from rights.settlements.offers import Offerable, Offers


def settlement_of(backends: Backends, case_id: str, owner_id: str | None = None) -> dict[str, Any]:
    """The case's offers, oldest first, and what a new one would be for. `notes` are for a person to read."""
    store, notes = Offers(backends), []
    with backends.database.read():
        case = Cases(backends).get(case_id, owner_id)
        try:
            offerable = store.offerable(case)
        except TooLarge as refusal:
            offerable, notes = Offerable(), [str(refusal)]
        offers = [
            offer.public()
            | {
                "period": offer.period_in_words,
                "outdated": store.outdated_because(offer) if offer.status == "open" else "",
            }
            for offer in store.of_case(case.id)
        ]
    if offerable.left_out_in_words and (offerable.uses or not offers):
        notes.append(f"An offer leaves out the uses that are {offerable.left_out_in_words}.")
    record = {"case_id": case.id, "state": case.state, "money_outstanding": case.money_outstanding, "offers": offers}
    return record | offerable.public() | {"notes": notes}
