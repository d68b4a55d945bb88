"""The route that checks uploaded files or a URL for registered works."""

from contextlib import nullcontext
from functools import partial
from typing import Annotated

from fastapi import File, Form, Request, Response, UploadFile
from fastapi.concurrency import run_in_threadpool

from backends.errors import InputRefused
from copyhound.api import decoder_tasks
from copyhound.api.access import Caller, CurrentCaller
from copyhound.api.conventions import Json, api_router, per_file_response
from copyhound.api.records import CheckRecord, Results
from copyhound.api.uploads import Upload, uploads_in
from copyhound.operations.checking import Check, is_url
from copyhound.operations.quotas import spend_quota
from matcher.inspections import Inspection

MAX_PICTURES_PER_METHOD = 2000

router = api_router("check")


@router.post("/check", response_model=Results[CheckRecord])
async def check_files(
    request: Request,
    caller: CurrentCaller,
    files: Annotated[list[UploadFile] | None, File(description="Pictures, videos, or ZIPs of them")] = None,
    url: Annotated[
        str, Form(max_length=2000, description="A picture or video to fetch. It counts against an owner's quota")
    ] = "",
    method: Annotated[
        str, Form(max_length=40, description="Search with this hash method, such as `pdq`, and not the default matcher")
    ] = "",
) -> Json | Response:
    """Finds the caller's works in each file, and records nothing. `Accept: application/x-ndjson` streams."""
    if url and not is_url(url):
        raise InputRefused(f"{url[:80]!r} is not an http or https URL.")
    if not (url or files):
        raise InputRefused("There is nothing to check. Send one or more `files`, or a `url`.")
    if method:
        method = await run_in_threadpool(_usable_method, caller, method)
    steps = [partial(_check, caller, upload, method) for upload in await run_in_threadpool(uploads_in, files or [])]
    if url:
        if caller.owner_id:
            await run_in_threadpool(spend_quota, caller.services.backends, caller.owner_id)
        steps.append(partial(_check, caller, url, method))
    return await per_file_response(request, caller.services.in_turn(steps, caller.owner_id), len(steps))


def _usable_method(caller: Caller, name: str) -> str:
    from matcher.methods import method_named  # Slow to import, and few requests need it.

    method = method_named(name)
    kinds = caller.services.works.kinds(caller.owner_id).values()
    if sum(kind == "picture" for kind in kinds) > MAX_PICTURES_PER_METHOD:
        raise InputRefused(
            f"A check by method hashes every registered picture first, and here it takes at most "
            f"{MAX_PICTURES_PER_METHOD:,}. The operator can run a larger one from the command line."
        )
    return method.name


def _check(caller: Caller, source: Upload | str, method: str) -> Json:
    name, opened = (source, nullcontext(source)) if isinstance(source, str) else (source.name, source.on_disk())
    try:
        with opened as content:
            return caller.services.decoders.run(decoder_tasks.check, caller.owner_id, content, name, method)
    except InputRefused as refusal:
        return Check(name, Inspection.of_refusal(refusal).status, error=str(refusal)).public()
