"""Everything derived from a campaign's step logs. docs/reports.md is the manual."""

from harness.results.write_report import Results, report

__all__ = ["Results", "report"]
