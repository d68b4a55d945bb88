"""Google Lens, through SerpApi. The picture is uploaded first, so it needs no public address."""

from typing import Any
from urllib.parse import urlencode

from urllib3 import encode_multipart_formdata

from backends.web.captures import Capture
from copyhound.discovery.providers.provider import (
    Answer,
    Hit,
    Provider,
    ProviderError,
    Query,
    error_for,
    json_object,
    objects_in,
    require_urls,
)

_NO_RESULTS = "hasn't returned any results"


class SerpApi(Provider):
    """Searches by picture, and returns the pages that Google Lens lists as exact matches."""

    title = "Google Lens (SerpApi)"
    default_url = "https://serpapi.com"

    def search(self, query: Query) -> Answer:
        wanted = {"engine": "google_lens", "type": "exact_matches", "image_id": self._upload(query.picture)}
        reply = self.request(f"/search.json?{urlencode(wanted | {'api_key': self.key})}")
        document = json_object(reply)
        if reply.status == 200 and _NO_RESULTS in str(document.get("error")):
            return Answer([])
        _raise_for_error(reply, document, "outage")
        matches = require_urls(objects_in(document.get("exact_matches")), "link")
        return Answer([Hit(match["link"]) for match in matches])

    def _upload(self, picture: bytes) -> str:
        fields: dict[str, Any] = {"image": ("image.jpg", picture, "image/jpeg"), "api_key": self.key}
        body, content_type = encode_multipart_formdata(fields)
        reply = self.request("/image", body, {"Content-Type": content_type})
        document = json_object(reply)
        _raise_for_error(reply, document, "picture_refused")
        if not isinstance(image_id := document.get("image_id"), str):
            raise ProviderError("malformed_reply", "The upload's reply has no `image_id`.")
        return image_id


def _raise_for_error(reply: Capture, document: dict[str, Any], otherwise: str) -> None:
    """Raise the reply's error, if any. A spent plan and the hourly limit are both 429, and differ only in message."""
    message = str(document.get("error") or "")
    if "run out of searches" in message:
        raise error_for(reply, message, "quota_spent")
    if "api key" in message.lower():
        raise error_for(reply, message, "key_refused")
    if message and (reply.status == 200 or (reply.status == 400 and otherwise == "picture_refused")):
        raise error_for(reply, message, otherwise)
    if reply.status >= 300:
        raise error_for(reply, message)
