"""Writing one campaign into the store: an experiment, a run for each arm, and child runs."""

import hashlib
import json
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from harness.audit.campaign import CampaignAudit
from harness.audit.caveats import caveat_sentences
from harness.logfiles.columns import EpisodeKey
from harness.mlflow_store import contents
from harness.mlflow_store.connection import CAMPAIGN_TAG
from harness.mlflow_store.contents import RunContents
from harness.results import Results

CHILDREN_PER_RUN = 20
CHILDREN_PER_CAMPAIGN = 300
RUNS_WITH_REPORT = 25

_KEY, _FINGERPRINT, _PARENT = "debtgate.key", "debtgate.fingerprint", "mlflow.parentRunId"


class RunWriter:
    """Runs are found again by their tags, so one that is up to date is left alone."""

    def __init__(self, client: Any, artifacts: Path | None, results: Results) -> None:
        self._client, self._results, self._audit = client, results, results._audit
        identity = _identity(self._audit)
        self.name = f"{self._audit.folder.campaign.name[:200]} {identity[:8]}"
        self.written = 0
        self._home = artifacts and artifacts / identity
        self._experiment = self._open(identity)
        self._created = int(client.get_experiment(self._experiment).creation_time)
        self._known = {run.data.tags.get(_KEY): run for run in self._runs()}

    def write(self) -> None:
        from harness.results.figures.cards import draw_episode_cards

        audit, pending = self._audit, {}
        planned = sum(len(facts.settings.arms) for facts in audit.folder.variants.values())
        cap = min(CHILDREN_PER_RUN, CHILDREN_PER_CAMPAIGN // planned)
        for number, group in enumerate(audit.groups):
            run = contents.of_group(group, self._results)
            files = contents.group_files(group, self._results, number < RUNS_WITH_REPORT)
            fingerprint = run.fingerprint(files)
            parent = self._current(run, fingerprint) or self._write(run, number, fingerprint, files)
            children = group.episodes.head(cap).to_dict("records")
            for place, row in enumerate(children, planned + number * cap):
                child = contents.of_episode(group, row)
                child.tags[_PARENT] = parent
                if not self._current(child, child.fingerprint({})):
                    pending[EpisodeKey(*(row[name] for name in EpisodeKey._fields))] = child, place
        for log, picture in draw_episode_cards(
            audit, pd.DataFrame(list(pending), columns=EpisodeKey._fields)
        ):
            child, place = pending[log.key]
            files = {"episode.png": picture, "steps.csv": contents.steps_csv(log)}
            self._write(child, place, child.fingerprint({}), files, contents.thinned_series(log))

    def _open(self, identity: str) -> str:
        from mlflow.entities import ViewType

        client, wanted = self._client, f"tags.`{CAMPAIGN_TAG}` = '{identity}'"
        if found := client.search_experiments(ViewType.ALL, filter_string=wanted):
            experiment, self.name = str(found[0].experiment_id), found[0].name
            if self._home and found[0].artifact_location != self._home.as_uri():
                self._home = None  # A server made it, and keeps its files.
            if found[0].lifecycle_stage == "deleted":
                client.restore_experiment(experiment)
        else:
            # Without the second tag, MLflow opens the experiment as one on language models.
            tags = {CAMPAIGN_TAG: identity, "mlflow.experimentKind": "custom_model_development"}
            experiment = client.create_experiment(
                self.name, self._home and self._home.as_uri(), tags
            )
        standing = " ".join(caveat_sentences(self._audit.groups))
        if standing:
            client.set_experiment_tag(experiment, "standing", standing[:4000])
        return experiment

    def _runs(self) -> Iterator[Any]:
        token = None
        while True:
            page = self._client.search_runs([self._experiment], page_token=token)
            yield from page
            if not (token := page.token):
                return

    def _current(self, run: RunContents, fingerprint: str) -> str | None:
        """The id of the stored run, if it is whole and has these contents."""
        stored = self._known.get(run.key)
        if not stored or stored.info.status != "FINISHED":
            return None
        lost = self._home and not (self._home / stored.info.run_id).exists()
        same = stored.data.tags.get(_FINGERPRINT) == fingerprint
        return stored.info.run_id if same and not lost else None

    def _write(
        self,
        run: RunContents,
        place: int,
        fingerprint: str,
        files: Mapping[str, bytes],
        series: Sequence[tuple[str, float, int]] = (),
    ) -> str:
        """MLflow lists the newest hundred runs, so a run is dated by its `place` in the list."""
        from mlflow.entities import Metric, Param, RunTag

        client, stored = self._client, self._known.get(run.key)
        labels = run.tags | {_KEY: run.key, _FINGERPRINT: fingerprint}
        tags = [RunTag(*tag) for tag in labels.items()] if stored else []
        began = self._created - place
        stored = stored or client.create_run(self._experiment, began, labels, run.name)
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
        client.log_batch(run_id, metrics, [Param(*param) for param in run.params.items()], tags)
        client.set_terminated(run_id, end_time=stored.info.start_time)
        self.written += 1
        return run_id


def _save(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def _identity(audit: CampaignAudit) -> str:
    """A name for a campaign's record that does not depend on where the folder lies.

    Campaign, bundles and code fix repeatable logs. Field trials also go by their first log.
    """
    manifest = audit.folder.manifest
    fixed = [manifest.get(key) for key in ("campaign_digest", "bundles", "code_digest")]
    digest = hashlib.sha256(json.dumps(fixed, sort_keys=True).encode())
    variants = audit.folder.variants
    trials = (p.part for key, p in audit.places.items() if not variants[key[:2]].repeatable)
    if first := next(trials, None):
        digest.update(first.read_bytes())
    return digest.hexdigest()[:24]
