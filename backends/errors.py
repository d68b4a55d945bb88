"""The errors that Copyhound raises on purpose. Each message names the cause and, where there is one, the next step."""


class CopyhoundError(Exception):
    """Something that a user or an operator can act on."""


class InputRefused(CopyhoundError):
    """The input is wrong, and trying it again will not help."""


class TooLarge(InputRefused):
    """The input is past a stated limit."""


class NotFound(CopyhoundError):
    """No such record, or none that the caller may see."""


class Conflict(CopyhoundError):
    """The request does not fit what is already stored."""


class Unavailable(CopyhoundError):
    """A part of the system did not respond. The caller should retry, and never treat this as a negative result."""


class DatabaseUnavailable(Unavailable):
    """The SQL database did not answer or could not write. The message names its address."""


class DiskFull(DatabaseUnavailable):
    """The database has no room for a write."""
