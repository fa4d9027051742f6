"""The report's tables. docs/reports.md says what each column means."""

from collections.abc import Callable
from dataclasses import replace

from harness.audit.campaign import CampaignAudit
from harness.results.tables import (
    comparisons,
    debts,
    field,
    field_model,
    model,
    outcomes,
    provenance,
    published,
)
from harness.results.tables.table import Table

TABLES: dict[str, list[Callable[[CampaignAudit], Table]]] = {
    "Outcomes": [
        outcomes.outcomes_table,
        outcomes.stops_table,
        outcomes.starts_table,
        field.field_trials,
        field.timing_table,
    ],
    "Comparisons": [comparisons.side_by_side, comparisons.paired_arms, comparisons.paired_plants],
    "Debt": [debts.debt_audit, debts.bounds_table],
    "Model": [
        field_model.assumptions_table,
        field_model.bounds_used_table,
        field_model.breaches_table,
        model.model_audit,
        model.model_errors,
    ],
    "Provenance": [field.trial_log, published.published_table, provenance.provenance_table],
}
"""By section, in reading order. A table listed here is in every output."""


def make_tables(audit: CampaignAudit) -> list[Table]:
    """Every table. One that does not apply to the campaign has no rows."""
    return [replace(make(audit), section=title) for title in TABLES for make in TABLES[title]]
