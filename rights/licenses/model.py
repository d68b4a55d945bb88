"""The one license model that every format is read into."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, field_validator, model_validator

from backends.keys import digest
from rights.domains import covers

Text = Annotated[str, StringConstraints(strip_whitespace=True, max_length=2000)]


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
    fee: Decimal | None = Field(None, ge=0, max_digits=18, description="Due for each page that shows a work")
    currency: Text = ""
    preset: Text = Field("", description="The Creative Commons license these terms stand for")
    unchecked: tuple[Text, ...] = Field((), description="Conditions that only a person can check")

    @field_validator("work_ids", "sites", "unchecked")
    @classmethod
    def _as_set(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(values)))

    @field_validator("fee")
    @classmethod
    def _spelled_one_way(cls, fee: Decimal | None) -> Decimal | None:
        if fee is None:
            return None
        cents = fee.quantize(Decimal("0.01"))
        return cents if cents == fee else fee.normalize()

    @model_validator(mode="after")
    def _starts_before_it_ends(self) -> Self:
        if self.starts and self.ends and self.ends < self.starts:
            raise ValueError(f"it ends on {self.ends}, before it starts on {self.starts}")
        return self

    def covers_work(self, work_id: str, collection: str) -> bool:
        if self.collection and self.collection.casefold() == collection.casefold():
            return True
        return work_id in self.work_ids or not (self.work_ids or self.collection)

    def covers_page(self, url: str) -> bool:
        return not self.sites or any(covers(site, url) for site in self.sites)


class License(Terms):
    """Terms that an owner has granted."""

    id: str
    owner_id: str
    ended_on: date | None = Field(None, description="The last day of use, if the owner ended the license early")

    @classmethod
    def of(cls, owner_id: str, terms: Terms) -> Self:
        """The id follows from the terms, so the same license from any file or format is stored once."""
        fingerprint = digest(owner_id, terms.model_dump_json(exclude_defaults=True))
        return cls(id=f"lic_{fingerprint[:16]}", owner_id=owner_id, **dict(terms))

    @property
    def name(self) -> str:
        return self.reference or self.preset or self.id

    @property
    def last_day(self) -> date | None:
        return min(filter(None, (self.ends, self.ended_on)), default=None)
