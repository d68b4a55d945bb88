"""The text in an export that tells a stranger how to check it."""

from rights.evidence.package import MANIFEST, TOKEN_SUFFIX, WACZ, EvidencePackage
from rights.texts import one_line

_FILES = f"""How to check this evidence

With Copyhound, one command does all that follows:

    copyhound findings verify EVIDENCE.zip --ca ROOT.pem

Without it, unpack the ZIP and run these commands in its folder.

1. No file has changed since the list of files was made:

    sha256sum -c {MANIFEST}
"""
_REPLAY = f"""
   {WACZ} holds the same captures for a web archive viewer such as ReplayWeb.page:

    wacz validate -f {WACZ}
"""
_UNSTAMPED = """
2. Nothing here has a timestamp from an independent authority. The dates come from the clock of the machine that made
   the captures, and whoever holds this ZIP could have rewritten all of it.
"""
_STAMPED = """
2. Each file named below existed, exactly as it is, when a timestamp authority signed its digest (RFC 3161).
   The tokens name their authority as: {authorities}

   ROOT.pem is that authority's root certificate. Get it from the authority, never from whoever gave you this ZIP:
   anybody can make an authority of any name. Each command must print "Verification: OK". A file that is withheld from
   this copy is checked by its digest. The number after -attime is the token's own time, at which the certificate had
   to be valid. To read that time, run: openssl ts -reply -text -in TOKEN.tsr

{commands}

3. If there is a file {manifest}{suffix}, no file at all has changed since the time in that token. If there is none,
   only the files above are protected, and the reports are not.

    openssl ts -verify -data {manifest} -in {manifest}{suffix} -CAfile ROOT.pem

A token proves that a file existed by the token's time. It does not prove an earlier date that the file itself gives.
"""


def instructions_for(package: EvidencePackage) -> str:
    """Return the text of VERIFY.txt for a package."""
    text = _FILES + (_REPLAY if WACZ in package.digests else "")
    if not package.stamped:
        return text + _UNSTAMPED
    commands = [
        f"    openssl ts -verify {f'-data {file.name}' if file.name in package.digests else f'-digest {file.sha256}'}"
        f" -in {file.name}{TOKEN_SUFFIX} -CAfile ROOT.pem -attime {int(file.stamp.stamped_at)}"
        for file in package.stamped.values()
    ]
    authorities = one_line("; ".join(sorted({file.stamp.authority for file in package.stamped.values()})), 500)
    values = {"authorities": authorities, "commands": "\n".join(commands)}
    return text + _STAMPED.format(**values, manifest=MANIFEST, suffix=TOKEN_SUFFIX)
