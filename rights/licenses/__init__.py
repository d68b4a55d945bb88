"""Licenses: the model, the store, and the formats they are read from and written to.

`rights.licenses.granting` holds the operations that change licenses and re-judge the findings they touch.
"""

from rights.licenses.model import License, Terms
from rights.licenses.store import Licenses

__all__ = ["License", "Licenses", "Terms"]
