"""Making a campaign's report: audit the logs, then write episodes, tables, figures and the page."""

import shutil
import sys
from contextlib import nullcontext
from functools import cached_property
from pathlib import Path

import pandas as pd

from harness.audit.campaign import CampaignAudit
from harness.audit.caveats import caveat_sentences
from harness.logfiles.folder import CampaignFolder
from harness.logfiles.parquet_parts import write_atomically
from harness.results import formats, page, summary, terminal
from harness.results.tables import make_tables

EPISODES = "episodes.parquet"
TABLES = "tables"
FIGURES = "figures"
PAGE = "report.html"
FORMAT_VERSION = 1


class Results:
    """What a campaign's logs show."""

    def __init__(self, folder: CampaignFolder) -> None:
        self._survey = CampaignAudit(folder)
        self._tables = make_tables(self._survey)
        self.folder: Path = folder.path
        self.episodes: pd.DataFrame = self._survey.episodes.copy()
        """One row for each episode, as in episodes.parquet."""
        self.failures: list[str] = self._survey.failures
        """One line for each finding that fails the audit."""

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that apply to this campaign, named as under tables/."""
        return {table.name: table.frame() for table in self._tables if table.rows}

    def text(self, width: int | None = None) -> str:
        """The tables and the verdict as printed. A width of 0 never wraps.

        By default they fit the terminal. In a pipe the tables fit 100 columns, and each sentence
        of the verdict keeps to one line.
        """
        whole = width is None and not sys.stdout.isatty()
        if width is None:
            width = shutil.get_terminal_size((terminal.WIDTH, 0)).columns
        said: set[str] = set()
        verdict = (
            terminal.wrap_prose(v, 0 if whole else width)
            for v in summary.write_verdict(self._survey)
        )
        blocks = [
            terminal.wrap_prose(summary.write_headline(self._survey), width),
            *(terminal.to_plain_text(table, width, said) for table in self._tables),
            "\n".join([*verdict, *map(formats.one_line, self.failures)]),
            formats.one_line(f"Report: {self.folder / PAGE}"),
        ]
        return "\n\n".join(filter(None, blocks))


def report(folder: str | Path, *, figures: bool = True, locked: bool = False) -> Results:
    """Audit a campaign's folder, and write all that is derived from its step logs.

    Interrupted trials are salvaged first. Pass `locked` if the caller holds the folder's lock.
    A failed audit raises nothing: see `Results.failures`.
    """
    record = CampaignFolder(folder)
    with nullcontext() if locked else record.lock():
        record.salvage()
        results = Results(record)
        _write_tables(results)
        drawn = []
        if figures:
            from harness.results.figures import draw_figures

            drawn = draw_figures(results._survey)
        for picture in drawn:
            for suffix, data in picture.files.items():
                write_atomically(record.path / FIGURES / f"{picture.name}.{suffix}", data)
        write_atomically(
            record.path / PAGE, page.render_page(results._survey, results._tables, drawn).encode()
        )
    return results


def _write_tables(results: Results) -> None:
    episodes = results.episodes.copy()
    episodes.attrs["format_version"] = FORMAT_VERSION
    write_atomically(results.folder / EPISODES, episodes.to_parquet(index=False))
    warnings = caveat_sentences(results._survey.groups)
    for table in results._tables:
        if not table.rows:
            continue
        ours = [] if table.name in ("published", "provenance") else warnings
        texts = {
            "csv": formats.to_csv(results.tables[table.name]),
            "md": formats.to_markdown(table, ours),
            "tex": formats.to_latex(table, ours),
        }
        for suffix, text in texts.items():
            write_atomically(results.folder / TABLES / f"{table.name}.{suffix}", text.encode())
