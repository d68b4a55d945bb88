"""Web detection in Google Cloud Vision."""

import base64
import json
from typing import Any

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

MAX_RESULTS = 100
# By `google.rpc.Code`, for an error that belongs to one image and arrives with HTTP 200.
_STATUS_OF_RPC_CODE = {3: "picture_refused", 7: "key_refused", 8: "rate_limited", 16: "key_refused"}


class GoogleVision(Provider):
    """Searches by picture, and returns the pages and files with a full or partial match."""

    title = "Google Cloud Vision"
    default_url = "https://vision.googleapis.com"

    def search(self, query: Query) -> Answer:
        wanted = {
            "image": {"content": base64.b64encode(query.picture).decode()},
            "features": [{"type": "WEB_DETECTION", "maxResults": MAX_RESULTS}],
        }
        headers = {"Content-Type": "application/json", "x-goog-api-key": self.key}
        reply = self.request("/v1/images:annotate", json.dumps({"requests": [wanted]}).encode(), headers)
        document = json_object(reply)
        if reply.status >= 300 or "error" in document:
            raise _request_error(reply, document.get("error"))
        if not (responses := objects_in(document.get("responses"))):
            raise ProviderError("empty_reply", "It has no response for the picture.")
        if error := responses[0].get("error"):
            raise ProviderError(_STATUS_OF_RPC_CODE.get(error.get("code"), "outage"), str(error.get("message", "")))
        detection = responses[0].get("webDetection", {})
        pages = require_urls(objects_in(detection.get("pagesWithMatchingImages", [])), "url")
        hits = [Hit(page["url"], "page", next(iter(_matching_pictures(page)), "")) for page in pages]
        # `visuallySimilarImages` holds other pictures of similar things, so it is not read.
        on_pages = {url for page in pages for url in _matching_pictures(page)}
        return Answer(hits + [Hit(url, "picture") for url in _matching_pictures(detection) if url not in on_pages])


def _matching_pictures(holder: dict[str, Any]) -> list[str]:
    lists = (objects_in(holder.get(name, [])) for name in ("fullMatchingImages", "partialMatchingImages"))
    return [picture["url"] for pictures in lists for picture in require_urls(pictures, "url")]


def _request_error(reply: Capture, error: object) -> ProviderError:
    """Classify a failed request. Google sends 400 for a wrong key, and 429 for both a rate limit and a spent quota."""
    message = str(error.get("message", "")) if isinstance(error, dict) else ""
    text = json.dumps(error).lower()
    if "api_key" in text or "api key" in text:
        return error_for(reply, message, "key_refused")
    is_quota = reply.status == 429 and "quota" in text and not ("per minute" in text or "rate_limit" in text)
    is_lasting = is_quota or "per day" in text or "billing" in text
    return error_for(reply, message, "quota_spent" if is_lasting else "")
