"""What goes into each MLflow run: parameters, metrics, tags, time series and files."""

import hashlib
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow.csv import write_csv

from harness.audit.campaign import EpisodeGroup
from harness.audit.caveats import GuaranteeStatus
from harness.logfiles.columns import EpisodeKey
from harness.logfiles.step_reader import EpisodeLog
from harness.results import Results, formats
from harness.results.page import PAGE
from harness.results.write_report import FIGURES
from harness.sweeps import flatten_to_dotted

POINTS = 30
"""Evenly spaced samples in a time series. As many again may mark the switches."""

_MEASURED = ("outcomes", "debt_audit", "model_audit")
_COUNTED = (
    *("samples", "time_to_goal", "handoffs", "reentries", "debt_violations", "largest_debt"),
    *("broken_bounds", "bounds_used"),
)
_ON_THE_RUN = (*EpisodeKey._fields, "reason", "operator", "notes")
_FIXED = re.compile(r"published_|sweep\.|.*_bound$|repayment|min_residence|certified|assumptions")


@dataclass(frozen=True)
class RunContents:
    key: str
    """Which run of its experiment this is."""
    name: str
    params: dict[str, str]
    metrics: dict[str, float]
    tags: dict[str, str]

    def fingerprint(self, files: Mapping[str, bytes]) -> str:
        digest = hashlib.sha256(
            json.dumps([self.name, self.params, self.metrics, self.tags]).encode()
        )
        for data in files.values():
            digest.update(data)
        return digest.hexdigest()


def group_run(group: EpisodeGroup, results: Results, campaign: str) -> RunContents:
    facts, manifest = group.facts, results._audit.folder.manifest
    settings = facts.settings.model_dump(
        include={"horizon", "starts", "disturbance", "trial", "options"}, exclude_none=True
    )
    params = _group_params(group) | dict(flatten_to_dotted(settings))
    params |= {"repayment": facts.repayment, "min_residence": facts.min_residence}
    params |= {"debt_bound": facts.bundle.claims.debt_bound, "matched": facts.matched}
    params["real_vehicle"] = group.real
    metrics: dict[str, float] = {}
    for table in results._tables:
        if table.name in _MEASURED:
            row = table.rows[results._audit.numbers[group.key]]
            skip = {"samples", "episodes_refuting"} if table.name == "model_audit" else set()
            metrics |= _numbers({n: v for n, v in row.items() if n not in skip})
    hashes = {"campaign": manifest["campaign_digest"], "code": manifest.get("code_digest", "")}
    hashes |= {"bundle": facts.bundle.digest} | facts.bundle.hashes
    tags = {f"sha256.{name}": str(digest) for name, digest in hashes.items()}
    return RunContents(
        _hash_key(group.plant, group.variant, group.arm),
        _run_name(group.arm, group, campaign),
        _texts(params),
        metrics,
        tags | _guarantee_tags(GuaranteeStatus.of([group]), group) | {"level": "arm"},
    )


def episode_run(group: EpisodeGroup, row: Mapping[str, Any], campaign: str) -> RunContents:
    key = EpisodeKey(*(row[name] for name in EpisodeKey._fields))
    held = None if pd.isna(row["assumptions_held"]) else bool(row["assumptions_held"])
    retry = f" attempt {key.attempt}" if key.attempt else ""
    texts = ("outcome", "reason", "refuted_by", "disagreement", "operator", "notes")
    tags = {name: row[name][:1000] for name in texts if row[name]}
    return RunContents(
        _hash_key(*key),
        _run_name(f"{key.arm} seed {key.seed}{retry}", group, campaign),
        _texts(_group_params(group) | {"seed": key.seed, "attempt": key.attempt}),
        _numbers({name: row[name] for name in _COUNTED} | {"goal": row["outcome"] == "goal"}),
        tags
        | _guarantee_tags(GuaranteeStatus.of([group])._replace(held=held), group)
        | {"level": "episode"},
    )


def group_files(group: EpisodeGroup, results: Results, with_report: bool) -> dict[str, bytes]:
    """The group's episodes, its plant's rows of every table, and perhaps the page and figures."""
    files = {"episodes.csv": formats.to_csv(group.episodes).encode()}
    for name, table in results.tables.items():
        if "variant" in table:
            table = table[(table["plant"] == group.plant) & (table["variant"] == group.variant)]
        if len(table):
            files[f"tables/{name}.csv"] = formats.to_csv(table).encode()
    if with_report:
        results._await_page()
        paths = [results.folder / PAGE, *sorted((results.folder / FIGURES).glob("*.png"))]
        files |= {path.relative_to(results.folder).as_posix(): path.read_bytes() for path in paths}
    return files


def thinned_series(log: EpisodeLog) -> list[tuple[str, float, int]]:
    """Name, value and sample, thinned."""
    recovery = log["authority"] == "recovery"
    switches = np.flatnonzero(recovery[1:] != recovery[:-1])
    even = np.linspace(0, len(log) - 1, POINTS).round().astype(int)
    columns = {
        "distance": (log["d"], even),
        "storage": (log["storage"], np.union1d(even, switches[:POINTS] + 1)),
        "in_recovery": (recovery, np.unique([0, *switches, *(switches + 1), len(log) - 1])),
    }
    points = ((name, float(y[k]), int(k)) for name, (y, rows) in columns.items() for k in rows)
    return [point for point in points if math.isfinite(point[1])]


def steps_csv(log: EpisodeLog) -> bytes:
    """Every sample. The columns that hold users' text are on the run already."""
    names = [name for name in log.columns if name not in _ON_THE_RUN]
    table = pa.table({name: pa.array(log[name], from_pandas=True) for name in names})
    write_csv(table, sink := pa.BufferOutputStream())
    return bytes(sink.getvalue())


def _run_name(subject: str, group: EpisodeGroup, campaign: str) -> str:
    """What differs most often comes first. A long name loses its middle, as ends tell it apart."""
    setup, campaign = (
        text if len(text) <= 2 * half else f"{text[: half - 1]}…{text[-half:]}"
        for text, half in ((group.setup_name, 70), (campaign, 25))
    )
    return f"{subject} on {setup} ({campaign})"


def _hash_key(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def _group_params(group: EpisodeGroup) -> dict[str, Any]:
    return {"plant": group.plant, "variant": group.variant, "arm": group.arm}


def _texts(params: Mapping[str, Any]) -> dict[str, str]:
    """Within MLflow's limits on keys and values."""
    return {
        re.sub(r"[^\w.\-]", "_", name)[:250]: str(value)[:500]
        for name, value in params.items()
        if value != ""
    }


def _numbers(row: Mapping[str, Any]) -> dict[str, float]:
    return {
        name: float(f"{value:.12g}")  # As in the CSV files. MLflow would show 14.975000000000001.
        for name, value in row.items()
        if isinstance(value, int | float) and math.isfinite(value) and not _FIXED.match(name)
    }


def _guarantee_tags(standing: GuaranteeStatus, group: EpisodeGroup) -> dict[str, str]:
    words = standing.in_full(group) or "the certificate's assumptions held"
    return {
        "assumptions_held": "unknown" if standing.held is None else str(standing.held).lower(),
        "certified": str(standing.certified).lower(),
        "standing": words,
        "mlflow.note.content": f"{words[0].upper()}{words[1:]}.",
    }
