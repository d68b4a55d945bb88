"""Which works are in these files?"""

from functools import partial
from typing import Annotated

from fastapi import File, Form, Request, Response, UploadFile
from fastapi.concurrency import run_in_threadpool

from backends.errors import InputRefused
from copyhound.api.access import Asking
from copyhound.api.conventions import Json, api_router, one_for_each_file
from copyhound.api.records import CheckRecord, Results
from copyhound.api.uploads import Upload, uploads_in
from copyhound.operations.checking import Check, Checker, is_url
from matcher.inspections import Inspection

router = api_router("check")


@router.post("/check", response_model=Results[CheckRecord])
async def check_files(
    request: Request,
    caller: Asking,
    files: Annotated[list[UploadFile] | None, File(description="Pictures, videos, or ZIPs of them")] = None,
    url: Annotated[str, Form(max_length=2000, description="A picture or video to fetch. Operator only")] = "",
) -> Json | Response:
    """Finds the caller's works in each file, and records nothing. `Accept: application/x-ndjson` streams."""
    if url:
        caller.must_be_operator("have Copyhound fetch an address")
        if not is_url(url):
            raise InputRefused(f"{url[:80]!r} is not an http or https URL.")
    elif not files:
        raise InputRefused("There is nothing to check. Send one or more `files`.")
    checker = Checker(caller.services.backends, caller.services.search, caller.owner_id)
    steps = [partial(_check, checker, upload) for upload in await run_in_threadpool(uploads_in, files or [])]
    if url:
        steps.append(partial(lambda: checker.check(url, url).public()))
    return await one_for_each_file(request, caller.services.in_turn(steps), len(steps))


def _check(checker: Checker, upload: Upload) -> Json:
    try:
        with upload.on_disk() as path:
            return checker.check(path, upload.name).public()
    except InputRefused as refusal:
        return Check(upload.name, Inspection.of_refusal(refusal).status, error=str(refusal)).public()
