"""How much one request may send."""

from fastapi import HTTPException, Request
from starlette.types import Message

from matcher.video.limits import MAX_VIDEO_BYTES

MAX_JSON_BYTES = 16 * 2**20
MAX_UPLOAD_BYTES = MAX_VIDEO_BYTES + 2**20  # The largest file that can be a work, and the form around it.
MAX_UPLOAD_FILES = 1000
MAX_ZIP_FILES = 5000
MAX_UNZIPPED_BYTES = 8 * 2**30
MAX_ZIP_RATIO = 100
MAX_GUESSES_FOR_NAME, MAX_GUESSES_FROM_ADDRESS, SIGN_IN_WINDOW_SECONDS = 10, 50, 15 * 60


def in_words(size: int) -> str:
    """Format a size in bytes as whole GiB, MiB or KiB."""
    return next(f"{size >> shift} {unit}" for shift, unit in ((30, "GiB"), (20, "MiB"), (10, "KiB")) if size >> shift)


def limited(request: Request, most: int) -> Request:
    """Wrap a request so that it fails with 413 if its declared or actual body is larger than `most` bytes."""
    received = 0

    def check(size: int) -> None:
        if size > most:
            raise HTTPException(413, f"The request is larger than the limit of {in_words(most)}. Send it in parts.")

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        check(received)
        return message

    declared = request.headers.get("Content-Length", "")
    check(int(declared) if declared.isdecimal() else 0)
    return Request(request.scope, receive)
