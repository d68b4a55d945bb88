"""Every setting, read from `COPYHOUND_*` environment variables."""

import os
from importlib.metadata import version
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Annotated, Any, Literal

import platformdirs
from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from backends.errors import InputRefused

PREFIX = "COPYHOUND_"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    home: Path = Field(platformdirs.user_data_path("copyhound"), description="The data folder")
    database_url: str | None = Field(
        None, repr=False, description="PostgreSQL for the records, as `postgresql://…`. Unset: SQLite in the home"
    )
    redis_url: str | None = Field(
        None, repr=False, description="An outside Redis, one node or Cluster. Unset: the embedded server"
    )
    broker_url: str | None = Field(
        None, repr=False, description="Celery's Redis or Sentinel. Unset: the same as `COPYHOUND_REDIS_URL`"
    )
    blob_url: str | None = Field(
        None, repr=False, description="A folder or `s3://bucket/prefix`. Unset: `blobs` in the home"
    )
    allow_networks: Annotated[tuple[IPv4Network | IPv6Network, ...], NoDecode] = Field(
        (), description="Private CIDR ranges that may be fetched, comma-separated"
    )

    user_agent: str = Field(
        f"Copyhound/{version('copyhound')} (image rights crawler)",
        pattern=r"^[A-Za-z][ -~]*$",
        description="Sent with every request; add a way to reach you. Its first word is looked up in robots.txt",
    )
    crawl_delay: float = Field(1.0, ge=0, description="Seconds between requests to a host, for a crawl that sets none")
    host_concurrency: int = Field(8, ge=1, description="Requests in flight to one host, across the cluster")
    fetch_seconds: float = Field(60, gt=0, description="The longest that one page or picture may take to download")
    max_backlog: int = Field(64, ge=1, description="Jobs waiting for workers at which crawlers pause")
    chromium: str | None = Field(None, description="The browser for `--render`. Unset: Chromium or Chrome on PATH")
    flickr_key: str | None = Field(None, repr=False, description="Your API key, for the Flickr source")
    wayback_url: str | None = Field(None, description="Replaces the Wayback Machine's address")
    commoncrawl_url: str | None = Field(None, description="Replaces the addresses of Common Crawl's index and files")
    bluesky_url: str | None = Field(None, description="Replaces Bluesky's addresses: API, posts, pictures and feed")
    jetstream_url: str | None = Field(None, description="Another Jetstream server, for Bluesky's live feed")

    google_vision_key: str | None = Field(None, repr=False, description="Your API key for Google Cloud Vision")
    tineye_key: str | None = Field(None, repr=False, description="Your API key for TinEye")
    serpapi_key: str | None = Field(None, repr=False, description="Your API key for SerpApi, which runs Google Lens")
    searxng_url: str | None = Field(None, repr=False, description="A SearXNG instance that has the JSON format on")
    google_vision_url: str | None = Field(None, repr=False, description="Replaces Google Cloud Vision's base address")
    tineye_url: str | None = Field(None, repr=False, description="Replaces TinEye's base address")
    serpapi_url: str | None = Field(None, repr=False, description="Replaces SerpApi's base address")
    discovery_site_pages: int = Field(200, ge=1, description="The most pages that discovery reads of a site at a time")

    timestamp_url: str | None = Field(
        None, repr=False, pattern=r"^https?://\S+$", description="An RFC 3161 authority that timestamps evidence"
    )
    timestamp_ca: Path | None = Field(
        None, description="A PEM file of the timestamp authorities' roots to trust. Unset: Mozilla's public roots"
    )

    cores: int = Field(default_factory=usable_cores, ge=1, description="Processes that fingerprint pictures")
    download_threads: int = Field(32, ge=1, description="Downloads in flight in one worker")
    lease_seconds: float = Field(15, ge=1, description="How long a silent process keeps its job before another gets it")
    job_seconds: float = Field(
        120, ge=1, le=86_400, description="How long a job or a file may go without progress before it is stopped"
    )
    matcher_replicas: int = Field(1, ge=1, description="Matcher processes that hold each shard")
    hash_false_alarm: float = Field(1e-6, gt=0, lt=1, description="False alarms allowed a picture, for hash-only works")

    history_days: float = Field(365, ge=0, description="How long look-back remembers crawled pictures. 0 turns it off")
    retention_days: float = Field(90, gt=0, description="How long events, delivery logs and finished crawls are kept")
    cache_days: float = Field(14, gt=0, description="How long the result for a URL or for some bytes is used again")
    revisit_days: float = Field(7, gt=0, description="How often an open finding's page is fetched again")

    public_url: str | None = Field(None, description="The console's address as users reach it, for links and cookies")
    smtp_url: str | None = Field(None, repr=False, description="The mail server, as `smtp://…` or `smtps://…`")
    mail_from: str | None = Field(None, description="The address that email is sent from")
    rdap_url: str | None = Field(None, description="Replaces IANA's address for the lists of RDAP servers")
    metrics_port: int | None = Field(None, description="Where a role serves `/metrics` and `/healthz`")
    metrics_host: str = Field("127.0.0.1", description="The address that the metrics port binds to")
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = Field("INFO", description="The least that is logged")

    @field_validator("home")
    @classmethod
    def _absolute(cls, home: Path) -> Path:
        return home.expanduser().resolve()

    @field_validator("allow_networks", mode="before")
    @classmethod
    def _split_networks(cls, value: Any) -> Any:
        if isinstance(value, str):
            return tuple(ip_network(part.strip(), strict=False) for part in value.split(",") if part.strip())
        return value

    def environment(self) -> dict[str, str]:
        """The variables that give a child process these settings."""
        values = self.model_dump() | {"allow_networks": ",".join(map(str, self.allow_networks))}
        return {PREFIX + name.upper(): "" if value is None else str(value) for name, value in values.items()}


def load_settings(**overrides: Any) -> Settings:
    try:
        return Settings(**overrides)
    except ValidationError as error:
        faults = (f"{PREFIX}{str(fault['loc'][0]).upper()}: {fault['msg']}" for fault in error.errors())
        raise InputRefused("; ".join(faults)) from None
