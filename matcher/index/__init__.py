"""Proposes the entries that a picture may contain. Only verification turns a candidate into a match."""

from matcher.index.candidates import Candidate, merge
from matcher.index.index import Index

__all__ = ["Candidate", "Index", "merge"]
