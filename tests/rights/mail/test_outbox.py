from concurrent.futures import ThreadPoolExecutor
from email.message import EmailMessage

import pytest

from backends.clock import DAY
from backends.errors import Conflict, InputRefused, NotFound
from rights.accounts.owners import Owners
from rights.mail.addresses import EmailAddresses
from rights.mail.composing import mail_owner
from rights.mail.delivery import DEFERRAL_GAPS
from rights.mail.outbox import cancel, enqueue, get_mail
from rights.storage.transactions import owner_transaction
from tests.support.mail import MAIL_FROM, PUBLIC_URL, deliver, text_of


@pytest.fixture
def owner(mailing):
    return Owners(mailing).add("Studio").id


def letter(to="site@example.org", **headers):
    message = EmailMessage()
    for name, value in {"To": to, "Subject": "Grüße aus 東京", **headers}.items():
        message[name] = value
    message.set_content("Grüße\n.\nТекст\n")
    return message


@pytest.mark.both_databases
def test_a_message_arrives_once_and_whole(mailing, smtp, owner):
    message = letter(Bcc="copy@example.org")
    message.add_attachment(bytes(range(256)), "application", "pdf", filename="通知.pdf")
    mail_id = enqueue(mailing, owner, message, "notice")
    assert get_mail(mailing, mail_id).status == "pending"
    with ThreadPoolExecutor(3) as threads:
        assert sum(threads.map(deliver, [mailing] * 3)) == 1
    [envelope], [arrived], mail = smtp.envelopes, smtp.messages(), get_mail(mailing, mail_id, owner)
    assert (envelope.mail_from, envelope.rcpt_tos) == (MAIL_FROM, ["site@example.org", "copy@example.org"])
    assert envelope.content.isascii()
    assert (arrived["Subject"], arrived["Bcc"], text_of(arrived)) == ("Grüße aus 東京", None, "Grüße\n.\nТекст\n")
    assert next(arrived.iter_attachments()).get_content() == bytes(range(256))
    assert (mail.status, mail.message_id) == ("sent", arrived["Message-ID"])
    with pytest.raises(NotFound):
        get_mail(mailing, mail_id, Owners(mailing).add("Other").id)


def test_a_message_is_stored_with_its_transaction_or_not_at_all(mailing, owner):
    with pytest.raises(KeyError), owner_transaction(mailing, owner):
        enqueue(mailing, owner, letter())
        raise KeyError
    assert cancel(mailing, enqueue(mailing, owner, letter()))
    assert deliver(mailing) == 0


@pytest.mark.both_databases
@pytest.mark.parametrize("fault", ["down", "MAIL", "site@example.org"])
def test_an_outage_of_any_length_loses_nothing(mailing, smtp, owner, fault):
    ids = [enqueue(mailing, owner, letter()) for _ in range(2)]
    if fault == "down":
        smtp.stop()
    smtp.replies = {fault: "550 Not your address" if fault == "MAIL" else "530 Authentication required"}
    for day in range(20):
        assert deliver(mailing, day * DAY) == 0
    assert {get_mail(mailing, each).status for each in ids} == {"pending"}
    assert str(smtp.port) not in get_mail(mailing, ids[0]).error
    smtp.replies = {}
    if fault == "down":
        smtp.start()
    assert deliver(mailing, 19 * DAY + 70) == len(smtp.envelopes) == 2


def test_each_recipient_is_retried_or_given_up_by_its_own_reply(mailing, smtp, owner):
    smtp.replies = {"gone@example.org": "550 No such user", "grey@example.org": "451 Greylisted"}
    mail_id = enqueue(mailing, owner, letter("ok@example.org, gone@example.org, grey@example.org"))
    assert (deliver(mailing), deliver(mailing), get_mail(mailing, mail_id).status) == (1, 0, "pending")
    smtp.replies = {}
    deliver(mailing, 70)
    assert [each.rcpt_tos for each in smtp.envelopes] == [["ok@example.org"], ["grey@example.org"]]
    mail = get_mail(mailing, mail_id)
    assert (mail.status, mail.error) == ("failed", "gone@example.org: 550 No such user")


@pytest.mark.parametrize(("reply", "attempts"), [("554 Spam", 1), ("452 Full", len(DEFERRAL_GAPS) + 1)])
def test_a_message_that_the_server_keeps_refusing_fails(mailing, smtp, owner, reply, attempts):
    smtp.replies, mail_id = {"DATA": reply}, enqueue(mailing, owner, letter())
    assert sum(deliver(mailing, day * DAY) for day in range(20)) == attempts
    assert get_mail(mailing, mail_id).refused == {"site@example.org": reply}


def test_a_message_needs_a_server_and_a_recipient(mailing, owner):
    with pytest.raises(InputRefused):
        enqueue(mailing, owner, letter(""))
    EmailAddresses(mailing).add(owner, "a@example.org", confirmed=True)
    mailing.settings = mailing.settings.model_copy(update={"smtp_url": None})
    with pytest.raises(Conflict, match="COPYHOUND_SMTP_URL"):
        enqueue(mailing, owner, letter())
    assert mail_owner(mailing, owner, "Due", "Text") == []


@pytest.mark.both_databases
def test_an_owner_is_mailed_at_confirmed_addresses_only(mailing, smtp, owner):
    addresses = EmailAddresses(mailing)
    kept, left, removed = (addresses.add(owner, f"{name}@example.org", confirmed=True) for name in "abc")
    addresses.add(owner, "unconfirmed@example.org", confirmed=False)
    assert len(mail_owner(mailing, owner, "Due\r\nBcc: x@example.org =?utf-8?q?=0Aa?=", "The case is due.")) == 3
    addresses.unsubscribe(left.id)
    addresses.remove(removed.id)
    deliver(mailing)
    [envelope], [message] = smtp.envelopes, smtp.messages()
    assert envelope.rcpt_tos == ["a@example.org"]
    assert message["Subject"] == "Due Bcc: x@example.org = ?utf-8?q?=0Aa?="
    # Mail programs do not decode this header, so it must be on the wire as it is.
    link = f"{PUBLIC_URL}/email/unsubscribe/{kept.unsubscribe_token}"
    assert f"\r\nList-Unsubscribe: <{link}>\r\n".encode() in envelope.content


def test_a_deleted_owner_sends_nothing(mailing, owner):
    enqueue(mailing, owner, letter())
    Owners(mailing).purge(owner)
    assert deliver(mailing) == 0
