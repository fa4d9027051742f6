"""Writing one campaign into the store: an experiment, a run for each arm, and child runs."""

import hashlib
import json
import logging
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from harness.audit.campaign import CampaignAudit
from harness.audit.caveats import caveat_sentences
from harness.logfiles.columns import EpisodeKey
from harness.mlflow_store import contents
from harness.mlflow_store.connection import CAMPAIGN_TAG
from harness.mlflow_store.contents import RunContents
from harness.mlflow_store.retries import create_once
from harness.results import Results

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment, Run

CHILDREN_PER_RUN = 20
CHILDREN_PER_CAMPAIGN = 300
RUNS_WITH_REPORT = 25

_KEY, _FINGERPRINT, _PARENT = "debtgate.key", "debtgate.fingerprint", "mlflow.parentRunId"


class RunWriter:
    """Runs are found again by their tags, so one that is up to date is left alone."""

    def __init__(self, client: "MlflowClient", artifacts: Path | None, results: Results) -> None:
        self._client, self._results, self._audit = client, results, results._audit
        identity = _campaign_identity(self._audit)
        self.name = f"{self._audit.folder.campaign.name[:200]} {identity[:8]}"
        self.written = 0
        self._home = artifacts and artifacts / identity
        self._experiment = self._open_experiment(identity)
        self._created = int(client.get_experiment(self._experiment).creation_time)
        self._known = {run.data.tags.get(_KEY): run for run in self._runs()}

    def write(self) -> None:
        from harness.results.figures.cards import draw_episode_cards

        audit, pending = self._audit, {}
        planned = sum(len(facts.settings.arms) for facts in audit.folder.variants.values())
        cap = min(CHILDREN_PER_RUN, CHILDREN_PER_CAMPAIGN // planned)
        parents = [contents.group_run(group, self._results, self.name) for group in audit.groups]
        for number, (group, parent) in enumerate(zip(audit.groups, parents, strict=True)):
            parent_id = self._stored(parent, number).info.run_id
            children = group.episodes.head(cap).to_dict("records")
            for place, row in enumerate(children, planned + number * cap):
                child = contents.episode_run(group, row, self.name)
                child.tags[_PARENT] = parent_id
                if not self._is_current(child, child.fingerprint({})):
                    pending[EpisodeKey(*(row[name] for name in EpisodeKey._fields))] = child, place
        keys = pd.DataFrame(list(pending), columns=EpisodeKey._fields)
        for log, picture in draw_episode_cards(audit, keys):
            child, place = pending[log.key]
            files = {"episode.png": picture, "steps.csv": contents.steps_csv(log)}
            self._write(child, place, child.fingerprint({}), files, contents.thinned_series(log))
        # These come last, as they carry the page, which may still be in the making.
        for number, (group, parent) in enumerate(zip(audit.groups, parents, strict=True)):
            files = contents.group_files(group, self._results, number < RUNS_WITH_REPORT)
            if not self._is_current(parent, fingerprint := parent.fingerprint(files)):
                self._write(parent, number, fingerprint, files)

    def _open_experiment(self, identity: str) -> str:
        from mlflow.entities import ViewType

        client, wanted = self._client, f"tags.`{CAMPAIGN_TAG}` = '{identity}'"

        def find() -> "Experiment | None":
            return next(iter(client.search_experiments(ViewType.ALL, filter_string=wanted)), None)

        def create() -> "Experiment":
            # Without the second tag, MLflow opens the experiment as one on language models.
            tags = {CAMPAIGN_TAG: identity, "mlflow.experimentKind": "custom_model_development"}
            home = self._home and self._home.as_uri()
            return client.get_experiment(client.create_experiment(self.name, home, tags))

        found = find() or create_once(create, find)
        assert found is not None
        experiment, self.name = str(found.experiment_id), found.name
        if self._home and found.artifact_location != self._home.as_uri():
            self._home = None  # A server made it, and keeps its files.
        if found.lifecycle_stage == "deleted":
            client.restore_experiment(experiment)
            logging.getLogger("debtgate").warning(
                "MLflow: the experiment '%s' had been deleted, and is now restored", self.name
            )
        standing = " ".join(caveat_sentences(self._audit.groups))
        if standing:
            client.set_experiment_tag(experiment, "standing", standing[:4000])
        return experiment

    def _runs(self, wanted: str = "") -> Iterator["Run"]:
        token = None
        while True:
            page = self._client.search_runs([self._experiment], wanted, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def _is_current(self, run: RunContents, fingerprint: str) -> bool:
        """Whether the stored run is whole, and has these contents."""
        stored = self._known.get(run.key)
        if not stored or stored.info.status != "FINISHED":
            return False
        lost = self._home and not (self._home / stored.info.run_id).exists()
        return stored.data.tags.get(_FINGERPRINT) == fingerprint and not lost

    def _stored(self, run: RunContents, place: int, fingerprint: str = "") -> "Run":
        """The run in the store, which is created if need be.

        MLflow lists the newest hundred runs, so a run is dated by its `place` in the list.
        """
        if run.key not in self._known:
            tags = run.tags | {_KEY: run.key, _FINGERPRINT: fingerprint}
            self._known[run.key] = create_once(
                lambda: self._client.create_run(
                    self._experiment, self._created - place, tags, run.name
                ),
                lambda: next(self._runs(f"tags.`{_KEY}` = '{run.key}'"), None),
            )
        return self._known[run.key]

    def _write(
        self,
        run: RunContents,
        place: int,
        fingerprint: str,
        files: Mapping[str, bytes],
        series: Sequence[tuple[str, float, int]] = (),
    ) -> str:
        from mlflow.entities import Metric, Param, RunTag

        client, stored = self._client, self._stored(run, place, fingerprint)
        labels = run.tags | {_FINGERPRINT: fingerprint, "mlflow.runName": run.name}
        tags = [RunTag(*tag) for tag in labels.items() if tag not in stored.data.tags.items()]
        # MLflow refuses to change a parameter, such as one that an earlier release wrote.
        params = [
            Param(*param) for param in run.params.items() if param[0] not in stored.data.params
        ]
        run_id, now = str(stored.info.run_id), int(time.time() * 1000)
        if self._home:
            _save(self._home / run_id / "artifacts", files)
        else:
            with tempfile.TemporaryDirectory() as scratch:
                _save(Path(scratch), files)
                client.log_artifacts(run_id, scratch)
        # With a fixed time, a point that is sent twice is stored once.
        metrics = [Metric(name, value, stored.info.start_time, k) for name, value, k in series]
        metrics += [Metric(name, value, now, 0) for name, value in run.metrics.items()]
        client.log_batch(run_id, metrics, params, tags)
        client.set_terminated(run_id, end_time=stored.info.start_time)
        self.written += 1
        return run_id


def _save(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def _campaign_identity(audit: CampaignAudit) -> str:
    """A name for a campaign's record that does not depend on where the folder lies.

    Campaign, bundles and code fix repeatable logs. Field trials also go by their first log.
    """
    manifest = audit.folder.manifest
    fixed = [manifest.get(key) for key in ("campaign_digest", "bundles", "code_digest")]
    digest = hashlib.sha256(json.dumps(fixed, sort_keys=True).encode())
    variants = audit.folder.variants
    trials = (p.part for key, p in audit.places.items() if not variants[key.setup].repeatable)
    if first := min(trials, default=None):
        digest.update(first.read_bytes())
    return digest.hexdigest()[:24]
