"""Running a campaign, or what is left of it."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from controllers.base.errors import InputError
from harness.arguments import path_argument
from harness.audit.findings import Findings, new_part_auditor
from harness.execution import claim_folder
from harness.execution.progress import episode_progress
from harness.execution.workers import (
    LocalWorkers,
    connect_dask,
    has_spare_core,
    on_dask,
    require_importable,
    workers_to_run,
)
from harness.field.session import FieldOptions, pending_trials, require_permission, run_trials
from harness.logfiles import parquet_parts
from harness.logfiles.folder import CampaignFolder
from harness.planning.plan import Plan
from harness.planning.resolve import Source, resolve_campaign
from harness.results.write_report import OnTables, Results, load_drawing_code, write_report

_log = logging.getLogger("debtgate")
_FIELD = FieldOptions()


def run(
    campaign: Source,
    out: str | Path | None = None,
    *,
    seeds: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    changes: Mapping[str, Any] | None = None,
    wall_clock: bool = False,
    field: FieldOptions = _FIELD,
    figures: bool = True,
    mlflow: bool = True,
    on_tables: OnTables = None,
) -> Results:
    """Run or resume a campaign, report on its logs and publish the results to MLflow.

    A failed audit raises nothing: it is listed in the results' `failures`.

    Args:
        campaign: A TOML file, the name of a shipped campaign, or a mapping with a file's keys.
        out: The campaign's folder. By default logs/NAME.
        seeds: A number of seeds, in place of the campaign's.
        workers: How many local processes to use. By default one a core, if there is much to do.
        scheduler: The address of a Dask scheduler, in place of local processes.
        changes: Values for dotted keys, such as "disturbance.scale", on every plant.
        wall_clock: Run an emulated robot in real time.
        field: What may change from day to day in field trials.
        figures: Whether to draw the figures.
        mlflow: Whether to publish to MLflow.
        on_tables: Called with the results once the tables exist, before figures and MLflow.
    """
    plan = _checked_plan(campaign, seeds, changes, wall_clock, field)
    with ExitStack() as stack:
        spare = None
        if figures and mlflow and workers is None and has_spare_core(plan):
            spare = stack.enter_context(LocalWorkers(1, apart=True))  # It draws during the upload.
            spare.map(load_drawing_code, [None])
        recording = _recording(plan, out, workers, scheduler, field, audit=True)
        findings, pool = stack.enter_context(recording)
        results = write_report(findings, pool, (spare or pool) if figures else None, on_tables)
        if mlflow:
            from harness.mlflow_store import publish_campaign

            publish_campaign(results)
        results._await_page()
    return results


def write_logs(
    campaign: Source,
    out: str | Path | None = None,
    *,
    seeds: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    changes: Mapping[str, Any] | None = None,
    wall_clock: bool = False,
    field: FieldOptions = _FIELD,
) -> CampaignFolder:
    """Like `run`, but write only the logs."""
    plan = _checked_plan(campaign, seeds, changes, wall_clock, field)
    with _recording(plan, out, workers, scheduler, field, audit=False) as (findings, _):
        return findings.folder


def _checked_plan(
    campaign: Source,
    seeds: int | None,
    changes: Mapping[str, Any] | None,
    wall_clock: bool,
    field: FieldOptions,
) -> Plan:
    if not isinstance(changes, Mapping | None):
        raise InputError(f"changes: should map dotted keys to values; got {changes!r:.60}")
    if not isinstance(field, FieldOptions):
        raise InputError(f"field: should be a FieldOptions; got {field!r:.60}")
    counted = {} if seeds is None else {"seeds": seeds}
    plan = resolve_campaign(campaign, {**(changes or {}), **counted}, wall_clock)
    require_permission(plan, field)
    return plan


@contextmanager
def _recording(
    plan: Plan,
    out: str | Path | None,
    workers: int | None,
    scheduler: str | None,
    field: FieldOptions,
    *,
    audit: bool,
) -> Iterator[tuple[Findings, LocalWorkers]]:
    """Write the logs that are missing. In the block the folder is locked and the workers live.

    With `audit`, each simulated part is audited where it is made.
    """
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both")
    count = workers_to_run(plan, workers)
    if scheduler is not None or (workers or 1) > 1:
        require_importable(plan)
    path = claim_folder.default_path(plan) if out is None else path_argument("out", out)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connect_dask(scheduler))
        folder = stack.enter_context(claim_folder.claim_folder(plan, path))
        stored = parquet_parts.parts_by_number(path / parquet_parts.STEPS)
        numbers = [number for number in range(len(plan.tasks)) if number not in stored]
        trials = pending_trials(plan, folder, field.retry)
        left = sum(map(plan.size, numbers))
        claim_folder.note_code(folder, plan, adding=bool(left or trials))
        _log.info("%s: %d of %d episodes to run", path, left + len(trials), plan.episodes)

        stack.enter_context(_reassuring(path))
        pool = stack.enter_context(LocalWorkers(count, plan))
        findings, auditor = Findings(folder), new_part_auditor(folder) if audit else None
        if client is None:
            parts = pool.run_parts(numbers, auditor)
        else:
            parts = on_dask(plan, numbers, client, auditor)
        total = sum(map(plan.size, range(len(plan.tasks))))
        with closing(parts), episode_progress(total - left, total) as advance:
            for part in parts:
                parquet_parts.store_part(path, part.number, part.steps, part.trace)
                if audit:
                    findings.add(part.audit)
                advance(plan.size(part.number))
        run_trials(plan, folder, trials, field)
        if (left or trials) and claim_folder.note_checks(folder, plan):
            findings = Findings(CampaignFolder(path))  # A pre-flight has checked a bundle.
        yield findings, pool


@contextmanager
def _reassuring(path: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        _log.info("The logs so far are in %s; the same command goes on from there", path)
        raise
