"""A timestamp authority on loopback: `openssl ts` with a certificate authority that is made for the test."""

import threading
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.programs import run_program
from tests.support.web import Reply

_CONFIGURATION = """
[tsa]
default_tsa = authority
[authority]
serial = {folder}/serial
signer_cert = {folder}/signer.pem
signer_key = {folder}/signer.key
certs = {folder}/intermediate.pem
signer_digest = sha256
ess_cert_id_alg = sha256
default_policy = 1.2.3.4.1
digests = sha256, sha512
"""


class Authority:
    """Answers at `url` unless `answer` is set. `root` is the PEM file that a verifier has to trust."""

    def __init__(self, site, folder, name="Test Authority"):
        folder.mkdir()
        self._folder, self._lock = folder, threading.Lock()
        root = _issue(folder / "root", f"{name} Root", None)
        _issue(folder / "signer", name, _issue(folder / "intermediate", f"{name} Intermediate", root), is_signer=True)
        (folder / "openssl.cnf").write_text(_CONFIGURATION.format(folder=folder))
        (folder / "serial").write_text("01")
        run_program("openssl", "version")
        self.root, self.url, self.answer, self.site = folder / "root.pem", site.url("/tsa"), None, site
        site["/tsa"] = lambda request: (
            self.answer or Reply(self.reply_to(request.body), headers={"Content-Type": "application/timestamp-reply"})
        )

    @property
    def settings(self):
        """For `settings.model_copy(update=...)`."""
        return {"timestamp_url": self.url, "timestamp_ca": self.root}

    def reply_to(self, query):
        with self._lock:
            (path := self._folder / "query.tsq").write_bytes(query)
            return run_program("openssl", "ts", "-reply", "-config", self._folder / "openssl.cnf", "-queryfile", path)

    def stamp(self, data):
        (path := self._folder / "data").write_bytes(data)
        return self.reply_to(run_program("openssl", "ts", "-query", "-data", path, "-sha256", "-cert"))


def _issue(path, common_name, issuer, is_signer=False):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])
    issuer_name, issuer_key = issuer or (name, key)
    builder = x509.CertificateBuilder(
        issuer_name, name, key.public_key(), x509.random_serial_number(), now - timedelta(1), now + timedelta(30)
    ).add_extension(x509.BasicConstraints(ca=not is_signer, path_length=None), critical=True)
    if is_signer:
        builder = builder.add_extension(x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.TIME_STAMPING]), critical=True)
    pem = serialization.Encoding.PEM
    path.with_suffix(".pem").write_bytes(builder.sign(issuer_key, hashes.SHA256()).public_bytes(pem))
    path.with_suffix(".key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return name, key
