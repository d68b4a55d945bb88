"""Decides what the timestamp tokens in an export prove."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from backends.clock import DAY, iso
from rights.evidence.package import MANIFEST, TOKEN_SUFFIX
from rights.evidence.tokens import TimestampToken, trusted_roots


@dataclass
class RecordedFiles:
    """What an export's records say of the files that should have a token, each by the file's name."""

    digests: dict[str, str] = field(default_factory=dict)
    dates: dict[str, float] = field(default_factory=dict)
    captures: set[str] = field(default_factory=set)
    listed: dict[str, str] = field(default_factory=dict)  # The time of each token that the records name.

    def add(self, name: str, sha256: str, date: str, is_capture: bool = False) -> None:
        self.digests[name], self.dates[name] = sha256, datetime.fromisoformat(date).timestamp()
        if is_capture:
            self.captures.add(name)


@dataclass(frozen=True)
class TokenCheck:
    """The result of checking one file's timestamp."""

    file: str
    stamped_at: str
    authority: str  # As the token names it, which means nothing unless it is trusted.
    trusted: bool


@dataclass
class TokenResults:
    """The result of checking all of an export's timestamps.

    `faults` show damage or tampering, `doubts` are reasons why a third party cannot rely on it, and `remarks` only
    inform.
    """

    checks: list[TokenCheck] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def check_tokens(
    tokens: Mapping[str, bytes], digests: Mapping[str, str], claims: RecordedFiles, ca: Path | None
) -> TokenResults:
    """Check an export's timestamp tokens against its files and records.

    `tokens` and `digests` are by name in the ZIP. With `ca`, a token of any other authority is a fault.
    """
    results, stamped = TokenResults(), {name.removesuffix(TOKEN_SUFFIX): data for name, data in tokens.items()}
    roots = trusted_roots(ca) if stamped or ca else []
    results.faults += [f"{name} has lost its timestamp" for name in claims.listed if name not in stamped]
    for name, data in stamped.items():
        try:
            token = TimestampToken.parse(data)
        except ValueError:
            results.faults.append(f"{name}{TOKEN_SUFFIX} is not a timestamp")
            continue
        if {digests.get(name), claims.digests.get(name)} - {None} != {token.sha256}:
            results.faults.append(f"{name} is not the file that was timestamped")
            continue
        stamped_at = iso(token.stamped_at)
        if claims.listed.get(name, stamped_at) != stamped_at:
            results.faults.append(f"{name} was timestamped at another time than its record gives")
        results.checks.append(TokenCheck(name, stamped_at, token.authority, token.chains_to(roots)))
        if (days := (token.stamped_at - claims.dates.get(name, token.stamped_at)) / DAY) > 1:
            results.remarks.append(
                f"{name} gives a date {days:,.0f} days before its timestamp. Only {stamped_at} is proven"
            )
    for authority in sorted({check.authority for check in results.checks if not check.trusted}):
        text = f"No trusted certificate stands behind the timestamps that name “{authority}”"
        (results.faults if ca else results.doubts).append(text)
    results.doubts += _gaps(stamped, digests, claims)
    return results


def _gaps(stamped: Mapping[str, bytes], digests: Mapping[str, str], claims: RecordedFiles) -> list[str]:
    if not stamped:
        return ["Nothing in it has a timestamp, so all of it could have been rewritten"]
    gaps = [f"{name} has no timestamp" for name in claims.digests if name not in stamped]
    gaps += [f"{name} is withheld, so it cannot be checked" for name in sorted(claims.captures - digests.keys())]
    if not claims.captures:
        gaps.append("It holds no capture")
    if MANIFEST not in stamped:
        gaps.append(f"{MANIFEST} has no timestamp, so the reports could have been rewritten")
    return gaps
