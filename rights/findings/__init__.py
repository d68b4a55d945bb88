"""One work on one page: its copies, verdict, evidence and review state."""

from rights.findings.index import Filters, Group
from rights.findings.model import Finding, Observation, State
from rights.findings.store import Findings

__all__ = ["Filters", "Finding", "Findings", "Group", "Observation", "State"]
