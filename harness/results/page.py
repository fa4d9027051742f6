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

_SECTIONS = {
    "Outcomes": ("outcomes", "stops", "field_trials", "timing", "ablation", "paths"),
    "Comparisons": ("side_by_side", "paired_arms", "plants", "sweep", "paired_plants"),
    "Debt": ("debt_audit", "rollout", "storage", "bounds"),
    "Model": ("model_audit", "model", "model_errors"),
    "Provenance": ("trial_log", "published", "provenance"),
}


class Picture(NamedTuple):
    name: str
    """Its kind, then a hyphen and a number if it is not the first of that kind."""
    caption: str
    files: dict[str, bytes]
    """By suffix."""


def render_page(survey: CampaignAudit, tables: Sequence[Table], pictures: Sequence[Picture]) -> str:
    items: list[Table | Picture] = [*(table for table in tables if table.rows), *pictures]
    sections = {
        title: [item for kind in kinds for item in items if item.name.split("-")[0] == kind]
        for title, kinds in _SECTIONS.items()
    }
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["base64"] = lambda data: b64encode(data).decode()
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        campaign=survey.folder.campaign,
        settings=dump_table(survey.folder.campaign),
        headline=summary.write_headline(survey),
        verdict=summary.write_verdict(survey),
        caveats=caveat_sentences(survey.groups),
        failures=survey.failures,
        sections={title: members for title, members in sections.items() if members},
        citation=CITATION,
    )
