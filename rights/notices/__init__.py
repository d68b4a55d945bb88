"""Notices for a person to read and sign. `drafts` writes about one finding, and the other modules about a case."""

from rights.notices.drafts import KINDS, NoticeKind, draft, kind_for

__all__ = ["KINDS", "NoticeKind", "draft", "kind_for"]
