"""The report as one HTML page, with no script and nothing to fetch."""

from base64 import b64encode
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined

from controllers.base.config import dump_table
from harness.audit.campaign import CampaignAudit
from harness.audit.caveats import caveat_sentences
from harness.results import summary
from harness.results.tables.published import CITATION
from harness.results.tables.table import Table

PAGE = "report.html"

_OPEN = 3  # Figures of a kind. Further ones are folded away until the reader asks.


class Picture(NamedTuple):
    name: str
    """Its kind, then a hyphen and a number if it is not the first of that kind."""
    caption: str
    files: dict[str, bytes]
    """By suffix."""
    subject: str = ""
    section: str = "Other results"

    @property
    def folded(self) -> bool:
        return int(self.name.partition("-")[2] or 1) > _OPEN


def render_page(audit: CampaignAudit, tables: Sequence[Table], pictures: Sequence[Picture]) -> str:
    items: list[Table | Picture] = [*(table for table in tables if table.rows), *pictures]
    sections: dict[str, list[Table | Picture]] = {table.section: [] for table in tables}
    for item in items:
        sections.setdefault(item.section, []).append(item)
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: b64encode(data).decode()
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        campaign=audit.folder.campaign,
        settings=dump_table(audit.folder.campaign),
        headline=summary.write_headline(audit),
        verdict=summary.write_verdict(audit),
        caveats=caveat_sentences(audit.groups),
        failures=audit.failures,
        sections={title: members for title, members in sections.items() if members},
        citation=CITATION,
    )
