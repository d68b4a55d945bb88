"""The PDFs that an owner sends to the other party. They hold no private note."""

from rights.accounts.owner_details import LegalDetails
from rights.pdf import Document
from rights.settlements.amounts import in_words
from rights.settlements.model import Invoice, Offer

_MAX_PAGES_LISTED = 200


def offer_pdf(offer: Offer, details: LegalDetails) -> bytes:
    document = Document("Offer of a license", footer=f"{details.legal_name}: offer {offer.id}")
    document.fields([*_sender(details), ("To", offer.party), ("Date", str(offer.made_on))])
    document.paragraph(
        f"The works below were seen on the pages that are listed at the end. {details.legal_name} holds the rights to "
        "them, and could not find a license that covers this use. If you have one, please send its details.\n\n"
        "If not, you can have a license on these terms. To accept, reply with the name and address for the invoice."
    )
    _add_lines(document, offer, ("Total, before any tax", "", in_words(offer.amount, offer.currency)))
    _add_terms(document, offer)
    if details.signer:
        document.paragraph(", ".join(filter(None, (details.signer, details.signer_role))))
    return _with_pages(document, offer).render()


def invoice_pdf(invoice: Invoice, offer: Offer, details: LegalDetails) -> bytes:
    document = Document(f"Invoice {invoice.number}", footer=f"{details.legal_name}: invoice {invoice.number}")
    dates = [("Date", str(invoice.issued_on)), ("Due on", str(invoice.due_on))]
    document.fields([*_sender(details), ("To", invoice.bill_to), *dates])
    sums = [("Net", "", invoice.money(invoice.net)), (f"Tax, {invoice.tax_percent:f}%", "", invoice.money(invoice.tax))]
    _add_lines(document, offer, ("Total", "", invoice.money(invoice.total)), sums if invoice.tax_percent else [])
    if invoice.note:
        document.paragraph(invoice.note)
    document.heading("Payment", 2)
    request = f"Please pay {invoice.money(invoice.total)} by {invoice.due_on}, and quote {invoice.number}."
    document.paragraph(f"{request}\n{details.payment_instructions}".strip())
    _add_terms(document, offer)
    return _with_pages(document, offer).render()


def cancellation_pdf(invoice: Invoice, details: LegalDetails) -> bytes:
    document = Document(f"Cancellation of invoice {invoice.number}")
    document.fields([*_sender(details), ("To", invoice.bill_to), ("Date", str(invoice.voided_on))])
    tax = f", including {invoice.money(invoice.tax)} of tax," if invoice.tax else ""
    document.paragraph(
        f"Invoice {invoice.number} of {invoice.issued_on} for {invoice.money(invoice.total)}{tax} is void. "
        f"Please do not pay it.\n\nReason: {invoice.void_reason}"
    )
    return document.render()


def _sender(details: LegalDetails) -> list[tuple[str, str]]:
    lines = filter(None, (details.legal_name, details.postal_address, details.email, details.phone))
    return [("From", "\n".join(lines)), *([("Tax number", details.tax_number)] if details.tax_number else [])]


def _add_lines(
    document: Document, offer: Offer, total: tuple[str, str, str], sums: list[tuple[str, str, str]] | None = None
) -> None:
    lines = [
        (f"License for “{line.title}”", f"{len(line.finding_ids):,}", in_words(line.amount, offer.currency))
        for line in offer.lines
    ]
    document.table(
        ("Work", "Uses", "Amount"), lines + (sums or []), widths=(6, 1, 2.5), right_aligned=(1, 2), total=total
    )


def _add_terms(document: Document, offer: Offer) -> None:
    terms = [("Where", "\n".join(offer.sites)), ("When", offer.period_in_words)]
    document.heading("The license", 2).fields(terms + [("Credit", offer.credit)] * bool(offer.credit))
    afterwards = " After its last day, the works must be taken down." * (offer.covers == "past" or bool(offer.ends))
    document.paragraph(f"The license is not exclusive, and takes effect once the invoice is paid in full.{afterwards}")


def _with_pages(document: Document, offer: Offer) -> Document:
    pages = [(line.title, url) for line in offer.lines for url in line.pages][:_MAX_PAGES_LISTED]
    document.heading("Where the works were seen", 2).table(("Work", "Page"), pages, widths=(1, 2))
    if others := sum(len(line.finding_ids) for line in offer.lines) - len(pages):
        document.paragraph(f"Further pages, which are not listed: {others:,}.", small=True)
    return document
