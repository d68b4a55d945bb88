"""Owners' templates, saved edits, and the notices that were sent."""

from sqlalchemy import ColumnElement, select

from backends.connections import Backends
from backends.database.schema import notice_edits, notice_templates, notices
from backends.database.statements import upsert
from rights.notices.letters import checked_template, default_template
from rights.notices.model import Edit, Kind, Notice
from rights.storage.ids import owner_of
from rights.storage.transactions import owner_transaction


class Notices:
    """Stores templates, edits and notices. The caller must check that the case belongs to the owner."""

    def __init__(self, backends: Backends) -> None:
        self._backends = backends
        self._read = backends.database.read

    def template(self, owner_id: str, kind: Kind) -> str:
        with self._read() as connection:
            own = connection.scalar(select(notice_templates.c.text).where(_is_template(owner_id, kind)))
        return own or default_template(kind)

    def set_template(self, owner_id: str, kind: Kind, text: str | None) -> None:
        """Set an owner's template for one kind of notice. None restores the default."""
        text = None if text is None else checked_template(text)
        with owner_transaction(self._backends, owner_id) as connection:
            if text in (None, default_template(kind)):
                connection.execute(notice_templates.delete().where(_is_template(owner_id, kind)))
            else:
                new = upsert(connection, notice_templates).values(owner_id=owner_id, kind=kind, text=text)
                connection.execute(new.on_conflict_do_update(index_elements=["owner_id", "kind"], set_={"text": text}))

    def edit(self, case_id: str, kind: Kind | None = None) -> Edit | None:
        """Return a case's saved edit of this kind, or without a kind the one that was saved last."""
        query = select(notice_edits).where(
            notice_edits.c.case_id == case_id, *([notice_edits.c.kind == kind] if kind else [])
        )
        with self._read() as connection:
            row = connection.execute(query.order_by(notice_edits.c.row_number.desc()).limit(1)).first()
        return Edit.model_validate(row._asdict()) if row else None

    def save_edit(self, case_id: str, edit: Edit) -> None:
        """Store an edit. An edit that changes nothing removes the saved one."""
        with owner_transaction(self._backends, owner_of(case_id)) as connection:
            is_this = (notice_edits.c.case_id == case_id) & (notice_edits.c.kind == edit.kind)
            connection.execute(notice_edits.delete().where(is_this))
            if edit.to:
                self.forget_recipient(case_id)
            if edit.to or edit.subject or edit.text:
                connection.execute(notice_edits.insert(), {"case_id": case_id, **edit.model_dump()})

    def chosen_recipient(self, case_id: str) -> str:
        """Return the recipient that a person last saved, with a notice of any kind."""
        query = select(notice_edits.c.to).where(notice_edits.c.case_id == case_id, notice_edits.c.to != "")
        with self._read() as connection:
            return connection.scalar(query.order_by(notice_edits.c.row_number.desc()).limit(1)) or ""

    def forget_recipient(self, case_id: str) -> None:
        with owner_transaction(self._backends, owner_of(case_id)) as connection:
            connection.execute(notice_edits.update().where(notice_edits.c.case_id == case_id).values(to=""))

    def of_case(self, case_id: str) -> list[Notice]:
        """Return a case's notices, oldest first."""
        return self._where(notices.c.case_id == case_id)

    def queued(self) -> list[Notice]:
        """Return every owner's notices that the mail server has not been seen to take yet."""
        return self._where(notices.c.status == "queued")

    def add(self, notice: Notice) -> None:
        with owner_transaction(self._backends, owner_of(notice.id)) as connection:
            connection.execute(notices.insert(), notice.model_dump())

    def finish(self, notice: Notice, status: str, error: str = "") -> bool:
        """Record how a queued notice ended. False if another process has done so."""
        with owner_transaction(self._backends, owner_of(notice.id)) as connection:
            queued = notices.update().where(notices.c.id == notice.id, notices.c.status == "queued")
            return bool(connection.execute(queued.values(status=status, error=error)).rowcount)

    def _where(self, condition: ColumnElement[bool]) -> list[Notice]:
        with self._read() as connection:
            rows = connection.execute(select(notices).where(condition).order_by(notices.c.created_at, notices.c.id))
            return [Notice.model_validate(row._asdict()) for row in rows]


def _is_template(owner_id: str, kind: Kind) -> ColumnElement[bool]:
    return (notice_templates.c.owner_id == owner_id) & (notice_templates.c.kind == kind)
