"""What a finding keeps about one capture."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from backends.clock import iso
from rights.rules.verdicts import Verdict


class Evidence(BaseModel):
    """One capture of a copy and its page. The bytes are blobs in the finding's folder."""

    model_config = ConfigDict(frozen=True)

    id: str
    image_url: str
    captured_at: float
    verdict: Verdict
    media_sha256: str
    warc_sha256: str
    files: list[str]
    page_url: str = ""  # Set in a finding that has several addresses.

    def public(self) -> dict[str, Any]:
        return self.model_dump() | {"captured_at": iso(self.captured_at)}
