"""What the commands print: one screen of results, or every table."""

import shutil
import sys
from collections.abc import Sequence
from dataclasses import replace

from harness.audit.campaign import CampaignAudit
from harness.results import summary
from harness.results.formats import one_line
from harness.results.page import PAGE
from harness.results.tables.table import KEYS, Table, number_column, share_column
from harness.results.terminal import WIDTH, to_plain_text, wrap_prose

MOST_LINES = 50

_VERDICT_LINES = 20
_FAILURES = 3
_STOPS = 5
_OVERVIEW = (
    *KEYS,
    share_column("Goal", "goal", "episodes"),
    number_column("Median\ntime, s", "time_median", ".1f"),
    number_column("Handoffs", "handoffs"),
    number_column("Re-entries", "reentries"),
    number_column("Debt\nviolations", "debt_violations"),
    number_column("Largest\ndebt", "largest_debt", ".4f"),
    number_column("Broken\nbounds", "broken_bounds"),
)
_DEBT = "A debt violation is a re-entry before storage has fallen by the repayment."


def format_results(
    audit: CampaignAudit, tables: Sequence[Table], width: int | None, all_tables: bool
) -> str:
    """The headline, tables, verdict and where the rest is. See `Results.text`."""
    prose = 0 if width is None and not sys.stdout.isatty() else width
    columns = shutil.get_terminal_size((WIDTH, 0)).columns
    width, prose = (columns if given is None else given for given in (width, prose))
    headline = wrap_prose(summary.write_headline(audit), prose)
    verdict = [wrap_prose(line, prose) for line in summary.write_verdict(audit)]
    failures = [one_line(failure) for failure in audit.failures]
    where = one_line(f"Report: {audit.folder.path / PAGE}")
    if all_tables:
        said: set[str] = set()
        texts = [to_plain_text(table, width, said) for table in tables]
        return _joined(headline, *texts, "\n".join(verdict + failures), where)

    if len(failures) > _FAILURES:
        failures[_FAILURES:] = ["and others, which the report lists"]
    while len(verdict) > 2 and _height(*verdict) > _VERDICT_LINES:
        verdict[-3:-1] = ["The report has more to say of other plants and variants."]
    rest = one_line(f"Every table: debtgate report {audit.folder.path} --all")
    closing = _joined("\n".join(verdict + failures), f"{where}\n{rest}")
    room = MOST_LINES - _height(headline, closing) - 2
    named = {table.name: table for table in tables}
    overview = _fitted(_overview(named["outcomes"], named["debt_audit"]), width, room)
    stops = _fitted(named["stops"], width, room - _height(overview) - 1, _STOPS)
    return _joined(headline, overview, stops, closing)


def _overview(outcomes: Table, debts: Table) -> Table:
    rows = [first | second for first, second in zip(outcomes.rows, debts.rows, strict=True)]
    title = "Outcomes and debt audit"
    return replace(outcomes, title=title, rows=rows, columns=_OVERVIEW, notes=[_DEBT])


def _fitted(table: Table, width: int, room: int, most_rows: int = MOST_LINES) -> str:
    """As many of a table's first rows as fit in `room` lines."""
    for count in range(min(len(table.rows), most_rows), 0, -1):
        if _height(text := to_plain_text(table, width, set(), count)) <= room:
            return text
    return ""


def _height(*blocks: str) -> int:
    return sum(len(block.splitlines()) for block in blocks)


def _joined(*blocks: str) -> str:
    return "\n\n".join(filter(None, blocks))
