"""The unit of work: some repeatable episodes in, the bytes of one Parquet part out."""

from typing import NamedTuple

import pyarrow as pa

from controllers.bundle import Bundle
from controllers.config import parse_toml
from controllers.errors import DebtgateError, InputError
from harness import parts, steps
from harness.plan import Plan
from harness.provenance import code_digest
from harness.runner import Recording, run_episode


class Part(NamedTuple):
    number: int
    steps: bytes
    trace: bytes | None


class Shipment(NamedTuple):
    """A plan for a worker that shares no disk."""

    code: str
    plugins: dict[str, str]
    campaign: str
    bundles: dict[str, dict[str, bytes]]


def perform(plan: Plan, number: int) -> Part:
    tables, traces = [], []
    for index, jobs in plan.tasks[number]:
        variant, logs = plan.variants[index], {}
        with variant.plant() as plant:
            for job in map(variant.job, jobs):
                log = logs[job.key] = Recording()
                run_episode(plant, job.supervisor(), plan.episode(job), log)
                traces.append(steps.trace(job.key, plant.trace()))
        tables.append(steps.Tabulator(plan.schema, plant).whole(logs))
    return Part(number, parts.encode(pa.concat_tables(tables)), parts.encode_traces(traces))


def ship(plan: Plan) -> Shipment:
    files = {name: bundle.files for name, bundle in plan.bundles.items()}
    return Shipment(code_digest(), plan.plugins, plan.text, files)


_unpacked: tuple[Shipment, Plan] | None = None


def perform_shipped(shipment: Shipment, number: int) -> Part:
    """`perform` on a worker, which keeps the latest plan for its next task."""
    global _unpacked
    if shipment.code != code_digest():
        raise DebtgateError("a worker has other debtgate code than this process; install the same")
    kept = _unpacked
    if kept is None or kept[0] != shipment:
        kept = _unpacked = shipment, _unpack(shipment)
    return perform(kept[1], number)


def _unpack(shipment: Shipment) -> Plan:
    bundles = {name: Bundle.from_files(files) for name, files in shipment.bundles.items()}
    try:
        plan = Plan(parse_toml(shipment.campaign, "campaign"), bundles, "campaign")
    except InputError as error:
        raise DebtgateError(f"on a worker: {error}") from None
    for name, digest in shipment.plugins.items():
        if plan.plugins[name] != digest:
            raise DebtgateError(f"a worker has another version of {name!r}; update and restart it")
    return plan
