"""The report's tables. docs/reports.md says what each column means."""

from harness.results.survey import Survey
from harness.results.tables import comparisons, debts, field, model, outcomes, provenance, published
from harness.results.tables.table import Table


def tabulate(survey: Survey) -> list[Table]:
    """Every table in reading order. One that does not apply has no rows."""
    return [
        outcomes.outcomes(survey),
        outcomes.stops(survey),
        field.field_trials(survey),
        field.trial_log(survey),
        field.timing(survey),
        comparisons.side_by_side(survey),
        comparisons.paired_arms(survey),
        comparisons.paired_plants(survey),
        debts.debt_audit(survey),
        debts.bounds(survey),
        model.model_audit(survey),
        model.model_errors(survey),
        published.table(),
        provenance.provenance(survey),
    ]
