"""What an operator asks of a crawl."""

import re
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator, model_validator

from backends.clock import DAY
from backends.errors import InputRefused
from backends.web.rate_limits import MAX_HOST_WAIT_SECONDS
from crawler.urls.normalization import MAX_LENGTH, normalise_page_url

DEFAULT_PAGES = 10_000
MAX_SEEDS = 100_000
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": DAY, "w": 7 * DAY}
_BARE_HOST = re.compile(r"[^\s/:.]+(?:\.[^\s/:.]+)+(?::\d+)?(?:/|$)")


class CrawlSpec(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    seeds: list[str] = Field(min_length=1, max_length=MAX_SEEDS, description="Where to start")
    depth: int | None = Field(None, ge=0, le=1_000_000, description="Links to follow from a seed. Unset: no limit")
    max_pages: int | None = Field(None, ge=1, le=10**9, description="Unset: 10,000, or the number of seeds if more")
    delay: float | None = Field(
        None, ge=0, le=MAX_HOST_WAIT_SECONDS, description="Seconds between requests to a host. Unset: the setting"
    )
    scope: Literal["site", "host", "any"] = Field("site", description="`site` is a seed's host and its subdomains")
    focus: bool = Field(False, description="Spend the pages where copies are likely. Needs the scope `any`")
    include: list[str] = Field([], max_length=100, description="Follow only links that match one of these regexes")
    exclude: list[str] = Field([], max_length=100, description="Follow no link that matches one of these regexes")
    follow_traps: bool = Field(False, description="Keep following links that look like a calendar or an endless loop")
    render: bool = Field(False, description="Run each page in headless Chromium")
    source: str | None = Field(None, description="Read the seeds through a source such as `wordpress` or `warc`")
    source_options: dict[str, str] = Field({}, max_length=100, description="Options for the source")
    every: float | None = Field(None, ge=1, le=3650 * DAY, description='Repeat: seconds, or text such as "7d"')
    retry_for: float | None = Field(
        None,
        ge=0,
        le=7 * DAY,
        description='Retry a failing URL for: seconds, or text such as "2h". Unset: 15m, and 1d for a cursor',
    )
    purpose: Literal["search", "revisit", "lookback", "portfolio", "discovery"] = "search"
    owner_id: str | None = Field(None, description="Who sees it. A portfolio's pictures become their works")
    keep_to_path: bool = Field(False, description="Follow only links on a seed's host and below its path")
    preview: bool = Field(False, description="For a portfolio: register nothing until the import is accepted")

    @classmethod
    def of(cls, **fields: Any) -> Self:
        """Build a spec like the constructor, but raise a readable `InputRefused` if validation fails."""
        try:
            return cls(**fields)
        except ValidationError as error:
            faults = (": ".join([*map(str, fault["loc"][:1]), fault["msg"]]) for fault in error.errors()[:5])
            raise InputRefused("; ".join(faults).replace("Value error, ", "")) from None

    @property
    def page_limit(self) -> int:
        return self.max_pages or max(DEFAULT_PAGES, len(self.seeds))

    @property
    def is_background(self) -> bool:
        """Whether Copyhound started it by itself."""
        return self.is_refetch or self.purpose == "discovery"

    @property
    def is_refetch(self) -> bool:
        """Whether it fetches known pages again, and so follows no link."""
        return self.purpose in ("revisit", "lookback")

    @field_validator("include", "exclude")
    @classmethod
    def _compiles(cls, patterns: list[str]) -> list[str]:
        for pattern in patterns:
            try:
                re.compile(pattern)
            except (re.error, RecursionError, OverflowError) as error:
                raise ValueError(f"{pattern!r} is not a regular expression ({error}). For any text write .*") from None
        return patterns

    @field_validator("focus")
    @classmethod
    def _has_sites_to_choose_from(cls, focus: bool, info: ValidationInfo) -> bool:
        if focus and info.data.get("scope") != "any":
            raise ValueError('A focused crawl chooses among sites. Set its scope to "any".')
        return focus

    @field_validator("every", "retry_for", mode="before")
    @classmethod
    def _in_seconds(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if not (found := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw])", value.strip().lower())):
            raise ValueError(f"{value!r} is not a length of time. Write it like 30m, 12h, 7d or 2w.")
        return float(found[1]) * _UNITS[found[2]]

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.purpose == "portfolio" and self.owner_id is None:
            raise ValueError("A portfolio crawl needs an owner.")
        if self.purpose == "portfolio" and self.scope == "any":
            raise ValueError("A portfolio crawl must stay on its site, or it would register other people's pictures.")
        if self.preview and self.purpose != "portfolio":
            raise ValueError("Only a portfolio crawl has a preview.")
        if self.keep_to_path and self.source:
            raise ValueError("A source names its own pages, so it cannot keep to a path. Use `include`.")
        if self.source_options and not self.source:
            raise ValueError("Source options need a source.")
        if self.is_refetch:
            self.depth = 0
        if self.purpose == "revisit" and self.retry_for is None:
            self.retry_for = 0  # Many of these sites are gone for good, and the next revisit tries again.
        if not self.source:
            self.seeds = list(dict.fromkeys(map(_seed_address, self.seeds)))
        return self


def _seed_address(seed: str) -> str:
    seed = seed.strip()
    url = f"https://{seed}" if _BARE_HOST.match(seed[:MAX_LENGTH]) else seed
    if not (address := normalise_page_url(url)):
        raise ValueError(f"{seed[:200]!r} is not an http or https URL. Write it like https://example.org/.")
    if "@" in urlsplit(url).netloc:
        raise ValueError(f"The URL for {address} holds a user name or password. Copyhound crawls public pages only.")
    return address
