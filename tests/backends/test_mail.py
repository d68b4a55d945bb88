import shutil
import ssl
import subprocess

import pytest
from aiosmtpd.smtp import AuthResult
from hypothesis import given
from hypothesis import strategies as st

from backends.errors import InputRefused
from backends.settings import Settings
from backends.smtp import MailServerUnavailable, checked_address, connect_smtp, sender
from tests.support.mail import MAIL_FROM, MailServer

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data", "ignore:Requiring AUTH")


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    certificate, key = (tmp_path_factory.mktemp("tls") / name for name in ("certificate.pem", "key.pem"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=mail -addext"
    command = ["openssl", *request.split(), "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)
    return context, certificate


def send(url):
    with connect_smtp(Settings(smtp_url=url, mail_from=MAIL_FROM)) as server:
        return server.send(b"Subject: Hello\r\n\r\nHello\r\n", ["a@example.org"])


@pytest.mark.parametrize(("scheme", "password"), [("smtp", "p/ss#word?"), ("smtps", "pässwörd")])
def test_tls_is_verified_and_the_login_is_used(tls, scheme, password):
    def check(server, session, envelope, mechanism, data):
        return AuthResult(success=data == (b"me@example.org", password.encode()), handled=False)

    context, certificate = tls
    starttls = {"tls_context": context, "require_starttls": True}
    options = starttls if scheme == "smtp" else {"ssl_context": context, "auth_require_tls": False}
    with MailServer(authenticator=check, auth_required=True, **options) as server:
        url = f"{scheme}://me@example.org:{password}@127.0.0.1:{server.port}"
        with pytest.raises(MailServerUnavailable, match="CERTIFICATE_VERIFY_FAILED"):
            send(url)
        with pytest.raises(MailServerUnavailable, match="refuses the user name or password") as refusal:
            send(f"{url.replace(password, 'mistyped')}?ca_file={certificate}")
        assert "mistyped" not in str(refusal.value)
        assert (send(f"{url}?ca_file={certificate}"), len(server.envelopes)) == ({}, 1)


def test_nothing_is_sent_in_the_clear_when_that_is_not_allowed(smtp, monkeypatch):
    with pytest.raises(MailServerUnavailable, match="STARTTLS"):
        send(f"{smtp.url}?starttls=required")
    monkeypatch.setattr("backends.smtp._is_loopback", lambda host: False)
    with pytest.raises(MailServerUnavailable, match="the password was not sent"):
        send(smtp.url.replace("//", "//me:secret@"))
    assert not smtp.envelopes


@pytest.mark.parametrize("url", ["127.0.0.1:1", "smtp://", "smtp://127.0.0.1:1?tls=yes"])
def test_a_bad_url_names_its_setting(url):
    with pytest.raises(MailServerUnavailable, match="COPYHOUND_SMTP_URL"):
        send(url)


def test_addresses_are_read_as_people_paste_them():
    for pasted in (" Ana@Bücher.Example\n", "mailto:Ana@bücher.example", "Núñez, Ana <Ana@xn--bcher-kva.example>"):
        assert checked_address(pasted) == "Ana@xn--bcher-kva.example"
    for bad in ("", "ana", "a@", "a@b.example, c@d.example", "a@b.example\nBcc: c", "ü@b.example", "a@[127.0.0.1]"):
        with pytest.raises(InputRefused):
            checked_address(bad)
    assert str(sender(Settings(smtp_url="smtp://x", mail_from="Desk <a@b.example>"))) == "Desk <a@b.example>"


@given(st.text('ab.@<>,; \r\n"=?ü', max_size=12), st.text("ab.@<>,; \r\nü", max_size=8))
def test_an_accepted_address_is_one_plain_address(before, after):
    try:
        address = checked_address(f"{before}a@b{after}")
    except InputRefused:
        return
    assert address.isascii() and address.count("@") == 1 and not set(address) & set('<>,; \r\n"')
