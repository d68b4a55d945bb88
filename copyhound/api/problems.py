"""Every error as an RFC 9457 problem document."""

import re
from http import HTTPStatus
from typing import Any

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.responses import Response

from backends.connections import OUTAGES
from backends.errors import Conflict, CopyhoundError, DatabaseUnavailable, DiskFull, NotFound, TooLarge, Unavailable
from rights.accounts.quotas import QuotaExceeded
from rights.mail.links import TooManyEmails
from rights.texts import encodable

MEDIA_TYPE = "application/problem+json"
EXPECTED = (CopyhoundError, HTTPException, RequestValidationError, *OUTAGES)
_STATUSES = ((TooLarge, 413), (NotFound, 404), (Conflict, 409), (TooManyEmails, 429))
# The layers below end some messages with the command to run next, which is no help to a caller with no terminal.
_COMMAND_HINT = re.compile(r"(?<=\.) (?:\w+ ){0,4}`copyhound [^`]*`[^.]*\.$")
_OPTION = re.compile(r"(?<= )--(encoding|date-order|method|fee-basis)\b")


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause, and what to do about it")
    headers: dict[str, str] = Field({}, exclude=True)

    @classmethod
    def of(cls, error: Exception) -> "Problem":
        """Map an exception to its HTTP status and a message that is safe to show."""
        status, detail, headers = 500, "Copyhound failed on this request. The operator's log has the cause.", {}
        if isinstance(error, HTTPException):
            status, detail, headers = error.status_code, error.detail, dict(error.headers or {})
        elif isinstance(error, RequestValidationError):
            status, detail = 422, "\n".join(map(_in_words, error.errors()[:10]))
        elif isinstance(error, OUTAGES):
            # An error message from Redis or the database can reveal the server's address.
            is_plain = isinstance(error, Unavailable) and not isinstance(error, DatabaseUnavailable)
            detail = str(error) if is_plain else "The record store does not answer. Try again."
            if isinstance(error, DiskFull):
                detail = "The database's disk is full, so nothing was stored. The operator must make room."
            status, headers = 503, {"Retry-After": "5"}
        elif isinstance(error, QuotaExceeded):
            status, detail = 429 if error.quota.limit else 403, str(error)
        elif isinstance(error, CopyhoundError):
            status = next((status for kind, status in _STATUSES if isinstance(error, kind)), 422)
            detail = _OPTION.sub(lambda option: f"the {option[1].replace('-', ' ')}", _COMMAND_HINT.sub("", str(error)))
        return cls(title=HTTPStatus(status).phrase, status=status, detail=encodable(detail), headers=headers)

    def response(self) -> Response:
        return Response(self.model_dump_json(), self.status, self.headers, MEDIA_TYPE)


def _in_words(fault: dict[str, Any]) -> str:
    if fault["type"] == "json_invalid":
        return f"The body is not valid JSON: see character {fault['loc'][-1]}."
    if tuple(fault["loc"]) == ("body",) and isinstance(fault.get("input"), bytes):
        return "Send the body as JSON, with `Content-Type: application/json`."
    place = ".".join(map(str, fault["loc"][1:] or fault["loc"]))
    return f"{place[:200]}: {fault['msg'].removeprefix('Value error, ')}"
