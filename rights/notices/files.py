"""A notice as an email message or a PDF."""

from email import policy
from email.headerregistry import Address
from email.message import EmailMessage

from backends.errors import Conflict
from rights.accounts.owner_details import LegalDetails
from rights.mail.composing import header_text
from rights.notices.model import Draft


def must_be_ready(draft: Draft) -> None:
    if draft.problems:
        raise Conflict(f"This notice is not ready. {' '.join(draft.problems)}")


def message_of(draft: Draft, text: str) -> EmailMessage:
    """Build an email message without a sender. It has at most one recipient, and no attachment."""
    message = EmailMessage(policy.SMTP.clone(cte_type="7bit"))
    if draft.to and not draft.is_for_a_form:
        message["To"] = Address(addr_spec=draft.to)
    message["Subject"] = header_text(draft.subject)
    message.set_content(text)
    return message


def as_eml(draft: Draft, details: LegalDetails) -> bytes:
    """Return an .eml file for the owner's own mail program. Most open one with `X-Unsent` as a draft."""
    must_be_ready(draft)
    message = message_of(draft, draft.text)
    if details.email:
        message["From"] = Address(header_text(details.signer, 80), addr_spec=details.email)
    message["X-Unsent"] = "1"
    return message.as_bytes()


def as_pdf(draft: Draft) -> bytes:
    """Return a PDF for printing, with lines for a signature and a date."""
    from rights.pdf import Document  # Slow to import.

    must_be_ready(draft)
    name = draft.contact.name if draft.contact else ""
    recipient = [("To", "\n".join(filter(None, (name, draft.to))))] if draft.to else []
    signing = [("Signature", "_" * 40), ("Date", "_" * 40)]
    return Document(draft.subject).fields(recipient).paragraph(draft.text).fields(signing).render()
