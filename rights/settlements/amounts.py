"""Amounts of money in whole units of their currency, such as cents."""

import re
from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Decimal

from backends.errors import InputRefused
from rights.tables.money import read_signed_money

MAX_AMOUNT = Decimal(10) ** 12
# Every other currency has two decimals (ISO 4217).
_DECIMALS = {
    **dict.fromkeys("BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF".split(), 0),  # noqa: SIM905
    **dict.fromkeys(("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"), 3),
}
_SHARED_SIGNS = {"$": ("USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN"), "¥": ("JPY", "CNY")}


def unit_of(currency: str) -> Decimal:
    return Decimal(1).scaleb(-_DECIMALS.get(currency, 2))


def rounded(amount: Decimal | int, currency: str) -> Decimal:
    return Decimal(amount).quantize(unit_of(currency), ROUND_HALF_UP)


def read_sum(text: str, usual_currency: str = "") -> tuple[Decimal, str]:
    """Parse a positive amount and its currency. `usual_currency` applies if the text names none."""
    amount, currency = read_signed_money(text.strip())
    if not currency or usual_currency in _SHARED_SIGNS.get(currency, ()):
        currency = usual_currency
    if not re.fullmatch("[A-Z]{3}", currency):
        raise InputRefused(f"{text[:60]!r} does not say which currency it is in. Write it like 300 EUR or 300 USD.")
    if not 0 < amount < MAX_AMOUNT:
        raise InputRefused(f"An amount must be above zero and below {MAX_AMOUNT:,f}, and {text[:60]!r} is not.")
    if rounded(amount, currency) != amount:
        raise InputRefused(f"{text[:60]!r} has more decimals than {currency} has.")
    return rounded(amount, currency), currency


def in_words(amount: Decimal, currency: str) -> str:
    return f"{amount:,f} {currency}"


def apportioned(amount: Decimal, weights: Sequence[Decimal | int], currency: str) -> list[Decimal]:
    """Split an amount exactly in proportion to the weights. The largest remainders get the units left over."""
    unit = unit_of(currency)
    units, shares = int(amount / unit), [int(weight / unit) for weight in weights]
    parts = [divmod(units * share, sum(shares) or 1) for share in shares]
    by_remainder = sorted(range(len(parts)), key=lambda place: -parts[place][1])
    larger = set(by_remainder[: units - sum(whole for whole, _ in parts)])
    return [(whole + (place in larger)) * unit for place, (whole, _) in enumerate(parts)]
