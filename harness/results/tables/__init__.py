"""The report's tables. docs/reports.md says what each column means."""

from harness.audit.campaign import CampaignAudit
from harness.results.tables import comparisons, debts, field, model, outcomes, provenance, published
from harness.results.tables.table import Table


def make_tables(survey: CampaignAudit) -> list[Table]:
    """Every table in reading order. One that does not apply has no rows."""
    return [
        outcomes.outcomes_table(survey),
        outcomes.stops_table(survey),
        field.field_trials(survey),
        field.trial_log(survey),
        field.timing_table(survey),
        comparisons.side_by_side(survey),
        comparisons.paired_arms(survey),
        comparisons.paired_plants(survey),
        debts.debt_audit(survey),
        debts.bounds_table(survey),
        model.model_audit(survey),
        model.model_errors(survey),
        published.published_table(),
        provenance.provenance_table(survey),
    ]
