"""The Python API."""

from collections.abc import Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Self

from backends.errors import InputRefused
from backends.settings import load_settings
from backends.startup import connect
from copyhound.operations.checking import Check, Checker
from copyhound.operations.comparing import Comparison
from copyhound.operations.inputs import folder_of, sidecar_of
from copyhound.operations.sync import Change, Sync
from copyhound.operations.works import NewFile, Registrar, Registration
from matcher.matches import Match
from rights.accounts.owners import Owners
from rights.catalog.archiving import set_archived
from rights.catalog.manifests import read_manifest
from rights.catalog.versions import Versions
from rights.catalog.works import Work, Works
from rights.findings import Findings

__all__ = ["Change", "Check", "Copyhound", "Match", "Registration", "Work", "compare"]

File = str | PathLike[str] | bytes


def compare(work: File, copy: File) -> Match | None:
    """Where `work` is in `copy`, if it is. Each is a picture's path or bytes. Raises `CopyhoundError` for a bad one."""
    return Comparison.of(_content(work)[0], _content(copy)[0]).match


class Copyhound:
    """The works of one installation, shared with the command line. Use it in a `with` block, or call `close`."""

    def __init__(self, home: str | PathLike[str] | None = None) -> None:
        """`home` overrides `COPYHOUND_HOME`. The other settings come from the environment."""
        self._exits = ExitStack()
        self._backends = self._exits.enter_context(connect(load_settings(**({"home": home} if home else {}))))
        self._checker = Checker(self._backends)

    def register(
        self,
        file: File,
        owner: str,
        title: str = "",
        collection: str = "",
        *,
        external_id: str = "",
        keywords: Sequence[str] = (),
        caption: str = "",
    ) -> Registration:
        """Register a picture's bytes, or a picture's or video's path, for an owner who is added if new.

        A new file under an `external_id` that is known replaces that id's file.
        """
        content, name = _content(file)
        owner_record = Owners(self._backends).ensure(owner)
        registrar = Registrar(self._backends, owner_record, self._checker.search)
        listed = keywords if isinstance(keywords, str) else "".join(f"{word};" for word in keywords)
        details = {"title": title, "collection": collection, "external_id": external_id}
        details |= {"keywords": listed, "caption": caption}
        beside = (folder_of(content, ()), sidecar_of(content)) if isinstance(content, Path) else ("", None)
        registration = registrar.add_one(NewFile(content, name, details, *beside))
        if registration.error:
            raise InputRefused(f"{name}: {registration.error}")
        Findings(self._backends).rejudge(owner_record.id)
        return registration

    def sync(
        self, manifest: str | PathLike[str], owner: str, dry_run: bool = False, force: bool = False
    ) -> list[Change]:
        """Make an owner's works agree with a manifest, as `copyhound works sync` does."""
        path = Path(manifest)
        try:
            entries = read_manifest(path.read_bytes(), path.name)
        except OSError as error:
            raise InputRefused(f"{path}: {error.strerror}.") from error
        sync = Sync(self._backends, Owners(self._backends).find(owner), entries, path.parent, self._checker.search)
        return sync.planned if dry_run else list(sync.apply(force))

    def merge(self, work_id: str, *other_ids: str) -> Work:
        """Make the other works versions of the first."""
        return self._rejudged(Versions(self._backends).merge([work_id, *other_ids]))

    def split(self, file_id: str, *other_ids: str) -> Work:
        """Make some versions of a work a work of their own."""
        return self._rejudged(Versions(self._backends).split([file_id, *other_ids]))

    def archive(self, work_id: str, archived: bool = True) -> Work:
        """Stop new findings for a work or, with `archived=False`, watch it again."""
        works = Works(self._backends)
        set_archived(self._backends, works.get(work_id).owner_id, [work_id], archived)
        return works.get(work_id)

    def check(self, file: File) -> Check:
        """Find the registered works in a picture or video. A bad file sets the result's `status` and `error`."""
        return self._checker.check(*_content(file))

    def _rejudged(self, work: Work) -> Work:
        Findings(self._backends).rejudge(work.owner_id)
        return work

    def close(self) -> None:
        self._exits.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _content(file: File) -> tuple[bytes | Path, str]:
    return (file, "untitled") if isinstance(file, bytes) else (Path(file), Path(file).name)
