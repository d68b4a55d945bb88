"""The one license model that every format is read into."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError, field_validator, model_validator

from backends.errors import InputRefused
from rights.rules.domains import covers
from rights.storage.ids import record_id

Text = Annotated[str, StringConstraints(strip_whitespace=True, max_length=2000)]

# Starts the condition of a license that names its licensee, but no site.
UNKNOWN_SITE = "whether the site belongs to "


class Terms(BaseModel):
    """Who may use which works, where, when and on what conditions."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    reference: Text = Field("", description="The owner's own name for the license, such as an invoice number")
    work_ids: tuple[Text, ...] = Field((), description="With no work and no collection, all the owner's works")
    collection: Text = ""
    licensee: Text = ""
    sites: tuple[Text, ...] = Field((), description="Normalised domains and URL prefixes. None means any site")
    starts: date | None = None
    ends: date | None = Field(None, description="The last day of use")
    credit: Text = Field("", description="Text that the page must show")
    alteration_allowed: bool = True
    max_size: int | None = Field(None, gt=0, description="Longest side of the copy, in pixels")
    max_pages: int | None = Field(None, gt=0, description="Pages that may show each work")
    fee: Decimal | None = Field(None, max_digits=18, description="Below zero for a credit note")
    currency: Text = ""
    preset: Text = Field("", description="The Creative Commons license these terms stand for")
    unchecked: tuple[Text, ...] = Field((), description="Conditions that only a person can check")
    offline_only: bool = Field(
        False, description="For print or other media off the web. Without sites it covers no page"
    )
    fee_basis: Literal["use", "flat", "period"] = Field("use", description="Due for each use, once, or for each period")
    fee_period: Literal["month", "quarter", "year"] | None = None
    sold_on: date | None = Field(None, description="The date of the sale or its invoice")
    paid_on: date | None = None
    marked_paid: bool = Field(False, description="Paid on a day that is not known")

    @field_validator("work_ids", "sites", "unchecked")
    @classmethod
    def _as_set(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(values)))

    @field_validator("fee")
    @classmethod
    def _normalise_fee(cls, fee: Decimal | None) -> Decimal | None:
        if fee is None:
            return None
        cents = fee.quantize(Decimal("0.01"))
        return cents if cents == fee else fee.normalize()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.starts and self.ends and self.ends < self.starts:
            raise ValueError(f"it ends on {self.ends}, before it starts on {self.starts}")
        if self.work_ids and self.collection:
            raise ValueError("it names both works and a collection")
        if (self.fee_basis == "period") != bool(self.fee_period):
            raise ValueError("a fee for each period needs its period. Write per month, per quarter or per year")
        if self.is_credit_note and (self.sites or not self.offline_only or self.fee_basis != "flat"):
            raise ValueError("only a credit note, which allows no use, can have a fee below zero")
        return self

    @property
    def is_credit_note(self) -> bool:
        return self.fee is not None and self.fee < 0

    @property
    def basis_in_words(self) -> str:
        return "flat" if self.fee_basis == "flat" else f"per {self.fee_period or 'use'}"

    @staticmethod
    def checked(**fields: Any) -> "Terms":
        """Build terms from a user's values, or raise `InputRefused` with a readable message."""
        try:
            return Terms(**fields)
        except ValidationError as invalid:
            error = invalid.errors()[0]
            cause = error["msg"].removeprefix("Value error, ")
            raise InputRefused(f"{error['loc'][0]}: {cause}." if error["loc"] else f"{cause}.") from None

    @property
    def fingerprint(self) -> str:
        """A canonical serialization of the terms alone, without a stored license's id or state."""
        return self.model_dump_json(include=_TERM_FIELDS, exclude_defaults=True)

    @property
    def subject(self) -> tuple[object, ...]:
        """The works, collection and sites that the terms apply to."""
        return self.work_ids, self.collection, self.sites

    def covers_work(self, work_id: str, collection: str) -> bool:
        if self.collection:
            return self.collection.casefold() == collection.casefold()
        return not self.work_ids or work_id in self.work_ids

    def covers_page(self, url: str) -> bool:
        return any(covers(site, url) for site in self.sites) if self.sites else not self.offline_only


_TERM_FIELDS = set(Terms.model_fields)
# These have no bearing on verdicts, and can be learnt after a license was stored.
SALE_FIELDS = ("fee_basis", "fee_period", "sold_on", "paid_on", "marked_paid")


class License(Terms):
    """Terms that an owner has granted."""

    id: str
    owner_id: str
    ended_on: date | None = Field(None, description="The last day of use, if the owner ended the license early")
    conditions_met: tuple[str, ...] = Field((), description="Those of `unchecked` that a person found to be met")

    @classmethod
    def of(cls, owner_id: str, terms: Terms) -> Self:
        """Build a license whose id is derived from its terms, so that the same terms are stored only once."""
        return cls(id=record_id("lic", owner_id, terms.fingerprint), owner_id=owner_id, **vars(terms))

    def has(self, terms: Terms) -> bool:
        """Return whether the license has exactly these terms."""
        return vars(terms).items() <= vars(self).items()

    @property
    def name(self) -> str:
        return self.reference or self.preset or self.id

    @property
    def open_conditions(self) -> list[str]:
        """The conditions that a person must check and has not marked as met."""
        return [condition for condition in self.unchecked if condition not in self.conditions_met]

    @property
    def last_day(self) -> date | None:
        """The last day of use: the agreed end or an early end, whichever is first. None if there is neither."""
        return min(filter(None, (self.ends, self.ended_on)), default=None)

    def status(self, on: date) -> Literal["active", "ended", "future"]:
        if self.last_day and on > self.last_day:
            return "ended"
        return "future" if self.starts and on < self.starts else "active"
