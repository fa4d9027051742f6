"""Making a campaign's report: audit the logs, then write episodes, tables, figures and the page."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property, partial
from importlib import import_module
from itertools import chain, zip_longest
from pathlib import Path

import pandas as pd

from harness.audit.campaign import CampaignAudit
from harness.audit.caveats import caveat_sentences
from harness.audit.findings import Findings, audit_stored_part
from harness.execution.collector import collecting_seldom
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
        self._page: Future[None] | None = None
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

    def _await_page(self) -> None:
        """Return once the figures and the page are written."""
        if self._page:
            self._page.result()
            self._page = None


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
        results = write_report(Findings(record), pool, pool if figures else None, on_tables)
        results._await_page()
    return results


def write_report(
    findings: Findings, readers: LocalWorkers, painters: LocalWorkers | None, on_tables: OnTables
) -> Results:
    """Finish an audit, and write all that comes of it. Hold the folder's lock meanwhile.

    Args:
        findings: The audits of the parts that have one already.
        readers: They audit the other parts.
        painters: They draw the figures, if any are wanted. Where they are other processes, this
            returns while they draw: call the results' `_await_page` before closing them.
        on_tables: Called with the results once the tables are written.
    """
    folder = findings.folder
    with collecting_seldom():
        for audited in readers.map(partial(audit_stored_part, folder), findings.unread_parts()):
            findings.add(audited)
        audit = CampaignAudit(folder, findings)
        shares: Iterable[list[Picture]] = ()
        if painters:
            shares = painters.map(
                partial(_draw_share, audit, painters.count), range(painters.count)
            )
        results = Results(audit)
        _write_tables(results)
        try:
            if on_tables:
                on_tables(results)
        except BrokenPipeError:  # As after `debtgate run | head`: the files are still wanted.
            _write_page(results, shares)
            raise
        if painters and painters.apart:
            thread = ThreadPoolExecutor(1)
            results._page = thread.submit(_write_page, results, shares)
            thread.shutdown(wait=False)
        else:
            _write_page(results, shares)
    return results


def load_drawing_code(_: object) -> None:
    """For a painter to run while there is nothing to draw yet."""
    import_module("harness.results.figures")


def _draw_share(audit: CampaignAudit, shares: int, share: int) -> list[Picture]:
    from harness.results import figures

    return figures.draw_figures(audit, share, shares)


def _write_page(results: Results, shares: Iterable[list[Picture]]) -> None:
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
