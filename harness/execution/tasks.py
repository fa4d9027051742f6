"""The unit of work: some repeatable episodes in, the bytes of one Parquet part out."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pyarrow as pa

from controllers.base.config import parse_toml
from controllers.base.errors import DebtgateError, InputError
from controllers.bundle import Bundle
from harness.execution.provenance import code_digest
from harness.logfiles import parquet_parts, step_writer
from harness.planning.plan import Plan
from harness.runner import Recording, run_episode

PartAuditor = Callable[[Plan, int, pa.Table], Any]
"""Judges the rows of the part with this number. Its result comes back with the part."""


class FinishedPart(NamedTuple):
    number: int
    steps: bytes
    trace: bytes | None
    audit: Any


class ShippedPlan(NamedTuple):
    """A plan for a worker that shares no disk."""

    code: str
    plugins: dict[str, str]
    campaign: str
    bundles: dict[str, dict[str, bytes]]


def run_part(plan: Plan, number: int, auditor: PartAuditor | None = None) -> FinishedPart:
    """Run the episodes of one of the plan's tasks."""
    tables, traces = [], []
    for index, jobs in plan.tasks[number]:
        variant, logs = plan.variants[index], {}
        with variant.plant() as plant:
            for job in map(variant.job, jobs):
                log = logs[job.key] = Recording()
                run_episode(plant, job.supervisor(), plan.episode(job), log)
                traces.append(step_writer.trace_table(job.key, plant.trace()))
        tables.append(step_writer.StepTabulator(plan.schema, plant).whole(logs))
    table = pa.concat_tables(tables)
    return FinishedPart(
        number,
        parquet_parts.encode_parquet(table),
        parquet_parts.encode_traces(traces),
        auditor(plan, number, table) if auditor else None,
    )


def ship_plan(plan: Plan) -> ShippedPlan:
    files = {name: bundle.files for name, bundle in plan.bundles.items()}
    return ShippedPlan(code_digest(), plan.plugins, plan.text, files)


_unpacked: tuple[ShippedPlan, Plan] | None = None


def run_shipped_part(
    shipment: ShippedPlan, number: int, auditor: PartAuditor | None = None
) -> FinishedPart:
    """`run_part` on a worker, which keeps the latest plan for its next task."""
    global _unpacked
    if shipment.code != code_digest():
        raise DebtgateError("a worker has other debtgate code than this process; install the same")
    kept = _unpacked
    if kept is None or kept[0] != shipment:
        kept = _unpacked = shipment, _unpack(shipment)
    return run_part(kept[1], number, auditor)


def _unpack(shipment: ShippedPlan) -> Plan:
    bundles = {name: Bundle.from_files(files) for name, files in shipment.bundles.items()}
    try:
        plan = Plan(parse_toml(shipment.campaign, "campaign"), bundles, "campaign")
    except InputError as error:
        raise DebtgateError(f"on a worker: {error}") from None
    for name, digest in shipment.plugins.items():
        if plan.plugins[name] != digest:
            raise DebtgateError(f"a worker has another version of {name!r}; update and restart it")
    return plan
