"""Takes exports apart and puts them together again, as a reader or a forger would."""

import hashlib
import io
import zipfile
from functools import cache

from rights.catalog.works import Work, Works, work_id
from rights.evidence.package import MANIFEST
from tests.support.pictures import jpeg


@cache
def original_jpeg():
    return jpeg(7, (640, 480))


def register(backends, owner, title="Harbour at dawn", content=None, **fields):
    """A work whose record has the true digest of its file."""
    content = content or original_jpeg()
    sha256 = hashlib.sha256(content).hexdigest()
    fields = {"media_type": "image/jpeg", "width": 640, "height": 480} | fields
    work = Work(id=work_id(owner.id, sha256), owner_id=owner.id, title=title, sha256=sha256, **fields)
    backends.blobs.put(work.original_blob, content)
    backends.blobs.put(work.preview_blob, content)
    Works(backends).put(work)
    return work


def unzipped(source):
    with zipfile.ZipFile(io.BytesIO(source) if isinstance(source, bytes) else source) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer


def named(files, ending):
    return next(name for name in files if name.endswith(ending))


def manifest_of(files):
    listed = {name: data for name, data in files.items() if not name.startswith(MANIFEST)}
    return "".join(f"{hashlib.sha256(data).hexdigest()}  {name}\n" for name, data in listed.items()).encode()


def rehashed(files):
    return files | {MANIFEST: manifest_of(files)}
