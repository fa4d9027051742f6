"""Making a campaign's report: audit the logs, then write episodes, tables, figures and the page."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import chain, zip_longest
from pathlib import Path

import pandas as pd

from harness.audit.campaign import CampaignAudit
from harness.audit.caveats import caveat_sentences
from harness.audit.findings import Findings, audit_stored_part
from harness.execution.workers import LocalWorkers, workers_to_read
from harness.logfiles.folder import CampaignFolder
from harness.logfiles.parquet_parts import write_atomically
from harness.results import formats, screen
from harness.results.page import PAGE, Picture, render_page
from harness.results.tables import make_tables

EPISODES = "episodes.parquet"
TABLES = "tables"
FIGURES = "figures"
FORMAT_VERSION = 1


class Results:
    """What a campaign's logs show."""

    def __init__(self, audit: CampaignAudit) -> None:
        self._audit = audit
        self._tables = make_tables(audit)
        self.folder: Path = audit.folder.path
        self.episodes: pd.DataFrame = audit.episodes.copy()
        """One row for each episode, as in episodes.parquet."""
        self.failures: list[str] = audit.failures
        """One line for each finding that fails the audit."""

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that apply to this campaign, named as under tables/."""
        return {table.name: table.frame() for table in self._tables if table.rows}

    def text(self, width: int | None = None, *, all_tables: bool = False) -> str:
        """What the commands print: outcomes, the debt audit and the verdict, in at most 50 lines.

        Args:
            width: In characters; 0 never wraps. By default the terminal's. In a pipe the tables
                fit 100 columns, and each sentence keeps to one line.
            all_tables: Give every row of every table.
        """
        return screen.format_results(self._audit, self._tables, width, all_tables)


OnTables = Callable[[Results], object] | None


def report(
    folder: str | Path,
    *,
    figures: bool = True,
    workers: int | None = None,
    on_tables: OnTables = None,
) -> Results:
    """Audit a campaign's logs, and write its tables, figures and page again.

    Interrupted trials are salvaged first. A failed audit raises nothing: see `Results.failures`.

    Args:
        folder: The campaign's folder.
        figures: Whether to draw the figures.
        workers: How many local processes to use. By default one a core, if there is much to read.
        on_tables: Called with the results once the tables exist, before the figures are drawn.
    """
    record = CampaignFolder(folder)
    with record.lock(), LocalWorkers(workers_to_read(record.planned_episodes, workers)) as pool:
        record.salvage()
        with reporting(Findings(record), pool, figures) as results:
            if on_tables:
                on_tables(results)
    return results


@contextmanager
def reporting(findings: Findings, pool: LocalWorkers, figures: bool) -> Iterator[Results]:
    """Finish an audit and write its tables; after the block, write the figures and the page.

    Workers, if there are any, draw during the block. Hold the folder's lock throughout.
    """
    folder = findings.folder
    for audited in pool.map(partial(audit_stored_part, folder), findings.unread_parts()):
        findings.add(audited)
    audit = CampaignAudit(folder, findings)
    shares = pool.map(partial(_draw_share, audit, pool.count), range(pool.count * figures))
    results = Results(audit)
    _write_tables(results)
    try:
        yield results
    except BrokenPipeError:  # As after `debtgate run | head`: the files are still wanted.
        _write_page(results, list(shares))
        raise
    _write_page(results, list(shares))


def _draw_share(audit: CampaignAudit, shares: int, share: int) -> list[Picture]:
    from harness.results import figures

    return figures.draw_figures(audit, share, shares)


def _write_page(results: Results, shares: list[list[Picture]]) -> None:
    pictures = list(filter(None, chain.from_iterable(zip_longest(*shares))))
    for picture in pictures:
        for suffix, data in picture.files.items():
            write_atomically(results.folder / FIGURES / f"{picture.name}.{suffix}", data)
    html = render_page(results._audit, results._tables, pictures)
    write_atomically(results.folder / PAGE, html.encode())


def _write_tables(results: Results) -> None:
    episodes = results.episodes.copy()
    episodes.attrs["format_version"] = FORMAT_VERSION
    write_atomically(results.folder / EPISODES, episodes.to_parquet(index=False))
    warnings = caveat_sentences(results._audit.groups)
    for table in results._tables:
        csv, md, tex = (results.folder / TABLES / f"{table.name}.{s}" for s in ("csv", "md", "tex"))
        if table.rows:
            caveats = warnings if table.measured else []
            write_atomically(csv, formats.to_csv(results.tables[table.name]).encode())
            write_atomically(md, formats.to_markdown(table, caveats).encode())
            write_atomically(tex, formats.to_latex(table, caveats).encode())
        else:  # An earlier report may have had it.
            for stale in (csv, md, tex):
                stale.unlink(missing_ok=True)
