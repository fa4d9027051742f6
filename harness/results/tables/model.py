"""The model audit: how far each plant is from what the certificate assumes."""

import math

from harness.audit.campaign import CampaignAudit, EpisodeGroup, pool_errors
from harness.audit.caveats import GuaranteeStatus, refuting_errors
from harness.audit.residuals import ERRORS, allowed_errors
from harness.audit.statistics import SizeHistogram
from harness.results.tables.table import (
    KEYS,
    SETUP,
    Column,
    Row,
    Table,
    group_row,
    number_column,
    text_column,
)

_ROUNDED = "Percentiles are rounded up by at most 1%."
_PAPER_MODEL = (
    "A log can refute the assumptions, by a residual or by any other error that the model does not "
    "allow; only the analytic plant can establish them."
)
_FIELD_MODEL = (
    "Under a field bundle it is that of the velocity references, and the samples inside the bounds "
    "are those before an episode's first breach."
)
INSIDE = Column("Samples inside\nthe bounds, %", lambda row: floored_percent(row["inside_share"]))


def model_audit(audit: CampaignAudit) -> Table:
    columns = (
        *KEYS,
        INSIDE,
        number_column("Linear, m/s²\n99th pct.", "delta_v_p99", "g"),
        number_column("max", "delta_v_max", "g"),
        number_column("Angular, rad/s²\n99th pct.", "delta_omega_p99", "g"),
        number_column("max", "delta_omega_max", "g"),
        number_column("Episodes\nrefuting", "episodes_refuting"),
    )
    kinds = sorted({group.facts.bundle.spec.field is not None for group in audit.groups})
    meaning = " ".join(_FIELD_MODEL if is_field else _PAPER_MODEL for is_field in kinds)
    notes = [
        f"A residual is the mean acceleration over a sample, less the command. {meaning} {_ROUNDED}"
    ]
    rows = [_group_residuals(group) for group in audit.groups]
    if len(bounds := {(row["delta_v_bound"], row["delta_omega_bound"]) for row in rows}) == 1:
        notes.insert(0, "The bounds are {:g} m/s² and {:g} rad/s².".format(*bounds.pop()))
    return Table("model_audit", "Model audit: residual acceleration", rows, columns, notes)


def floored_percent(share: float) -> str:
    """Rounded down, so that 100 means all."""
    return "" if math.isnan(share) else f"{math.floor(share * 1000 + 1e-9) / 10:.1f}"


def _group_residuals(group: EpisodeGroup) -> Row:
    edges, model = group.total("edges"), group.facts.bundle.spec.model
    row: Row = {"samples": edges, "inside_share": group.inside_share}
    row |= {"delta_v_bound": model.disturbance_v, "delta_omega_bound": model.disturbance_omega}
    for name in ERRORS:
        if (sizes := group.sizes.get(name)) and sizes.count:
            row |= {f"{name}_{measure}": value for measure, value in _measures(sizes).items()}
    row["episodes_refuting"] = int((group.episodes["refuted_by"] != "").sum())
    return group_row(group, row | {"refuted_by": ", ".join(refuting_errors([group]))})


def _measures(sizes: SizeHistogram) -> Row:
    ranks = {f"p{rank}": sizes.percentile(rank) for rank in (50, 99)}
    return {"mean": sizes.mean, "rms": sizes.rms, **ranks, "max": sizes.largest}


def model_errors(audit: CampaignAudit) -> Table:
    rows = []
    for (plant, variant), groups in audit.setups.items():
        found, limits = pool_errors(groups), allowed_errors(groups[0].facts.bundle.spec)
        for name, quantity in ERRORS.items():
            if sizes := found.get(name):
                row: Row = {"plant": plant, "variant": variant, "error": name}
                row |= {"description": quantity.label, "unit": quantity.unit}
                row |= {"samples": sizes.count, "allowed": limits.get(name, math.nan)}
                row |= _measures(sizes)
                rows.append(row | GuaranteeStatus.of(groups).columns())
    columns = (
        *SETUP,
        text_column("Error", "description"),
        text_column("Unit", "unit"),
        number_column("Mean", "mean", "g"),
        number_column("Median", "p50", "g"),
        number_column("99th pct.", "p99", "g"),
        number_column("Max", "max", "g"),
        number_column("Allowed", "allowed", "g"),
    )
    notes = [
        "All arms together. One-step errors are against the undisturbed model. An error that a "
        f"plant's log cannot show is left out. {_ROUNDED}"
    ]
    return Table("model_errors", "Model audit: all errors", rows, columns, notes)
