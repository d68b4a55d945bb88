"""Reports: uses by the day they were found, sales by their own date, settlements, and contributors' statements."""

from rights.reports.model import Grouping, Report
from rights.reports.sales import SalesGrouping, sales_report
from rights.reports.settlements import SettlementGrouping, settlements_report
from rights.reports.statements import statement_lines, statements
from rights.reports.uses import report

__all__ = [
    "Grouping",
    "Report",
    "SalesGrouping",
    "SettlementGrouping",
    "report",
    "sales_report",
    "settlements_report",
    "statement_lines",
    "statements",
]
