"""The MLflow store: its contents, rebuilding it, and what happens when it fails."""

import os
import re
import shutil
import socket
import subprocess
from collections import Counter
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest

from harness.audit.caveats import OUTSIDE
from harness.logfiles.step_reader import EpisodeLog
from harness.mlflow_store import connection, contents, runs
from harness.results import write_report
from tests.harness.audit.scripts import CLEAN, audited, episode, folder_of
from tests.harness.rigs import logs, python

# Runs a command, and refuses and reports every attempt to look up or reach an address.
ISOLATED = """
import socket, sys
def refuse(event, arguments):
    lookup = event in ("socket.getaddrinfo", "socket.gethostbyname") and arguments[0] != "127.0.0.1"
    if lookup or event in ("socket.connect", "socket.sendto", "socket.sendmsg"):
        print("attempt:", event, flush=True)
        raise OSError("refused")
sys.addaudithook(refuse)
with socket.create_server(("127.0.0.1", 0)) as ours, socket.socket() as probe:
    try:
        probe.connect(ours.getsockname())  # Shows that an attempt is seen.
    except OSError:
        pass
from harness.cli import main
status = main(sys.argv[1:])
from mlflow.telemetry import get_telemetry_client
print("telemetry:", get_telemetry_client())
sys.exit(status)
"""
PROBE = "attempt: socket.connect\n"


def isolated(*words, cwd):
    """In a user's bare environment: under pytest or CI, MLflow would be silent by itself."""
    kept = {n: os.environ[n] for n in ("PATH", "HOME", "XDG_CACHE_HOME") if n in os.environ}
    return python("-c", ISOLATED, *words, cwd=cwd, environment=kept, stdout=subprocess.PIPE)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A working folder whose logs/ holds a campaign and the store, and what storing printed."""
    root = tmp_path_factory.mktemp("home")
    episodes = [episode(CLEAN, seed=seed) for seed in range(3)]
    episodes.append(episode(CLEAN, "ungated", v_lateral=0.1))
    folder_of(root / "logs", episodes, seeds=4, trial={"notes": "[a] 'b'"})
    with isolated("mlflow", cwd=root) as process:
        (root / "printed").write_text(process.communicate()[0])
    assert process.returncode == 0
    return root


@pytest.fixture
def moved(home, tmp_path, cli, monkeypatch):
    """A copy in the `cli` fixture's folder. Drawing the report again would only take time."""
    monkeypatch.setattr("harness.results.figures.draw_figures", lambda *_: [])
    return shutil.copytree(home / "logs", tmp_path / "logs")


@contextmanager
def stored(logs_folder):
    with connection.connect_store(f"sqlite:///{logs_folder / 'mlflow.db'}") as (client, _):
        (experiment,) = client.search_experiments(filter_string="name != 'Default'")
        found = client.search_runs([experiment.experiment_id])
        by_name = {run.info.run_name.partition(" on ")[0]: run for run in found}
        assert len(by_name) == len(found), "a run is there twice"
        yield client, by_name


def files(client, run):
    return {file.path for file in client.list_artifacts(run.info.run_id)}


def test_a_run_for_each_arm_and_a_child_for_each_episode(home):
    with stored(home / "logs") as (client, found):
        arms = ["gated", "ungated"]  # First, or MLflow's page may cut them.
        assert list(found) == [*arms, *(f"gated seed {n}" for n in range(3)), "ungated seed 0"]
        gated, child = found["gated"], found["gated seed 2"]
        assert child.data.tags["mlflow.parentRunId"] == gated.info.run_id
        assert [gated.data.metrics[name] for name in ("goal", "reentries")] == [3, 3]
        assert [gated.data.params[name] for name in ("arm", "trial.notes")] == ["gated", "[a] 'b'"]
        assert len(gated.data.tags["sha256.bundle"]) == 64
        assert files(client, gated) == {"episodes.csv", "figures", "tables", write_report.PAGE}
        assert files(client, child) == {"episode.png", "steps.csv"}
        history = sorted(
            client.get_metric_history(child.info.run_id, "distance"), key=lambda m: m.step
        )
        assert [metric.value for metric in history] == [6, 5, 5.25, 5, 4.75, 3, 0.25]
        assert gated.data.tags["assumptions_held"] == "true"
        for name in ("ungated", "ungated seed 0"):
            assert found[name].data.tags["standing"] == OUTSIDE


def test_a_thinned_series_keeps_every_switch():
    rows = np.arange(5000)
    recovery = rows // 7 % 2 == 1
    columns = {"k": rows, "d": rows * 1.0, "storage": rows * 1.0}
    log = EpisodeLog(None, columns | {"authority": np.where(recovery, "recovery", "learned")})
    points = pd.DataFrame(contents.thinned_series(log), columns=["name", "value", "k"]).set_index(
        "name"
    )
    assert len(points.loc["distance"]) == contents.POINTS
    assert (np.interp(rows, *points.loc["in_recovery", ["k", "value"]].T.values) == recovery).all()


def test_nothing_is_sent_anywhere_up_to_the_end_of_the_process(home):
    written = f"{Path('logs/out')}: 6 runs written\n"
    assert (home / "printed").read_text() == f"{PROBE}{written}telemetry: None\n"


def test_names_tell_campaigns_and_sweep_points_apart(moved, cli):
    points = ["horizon=1.0", "horizon=2.0"]
    for folder in ("a", "b"):
        episodes = [episode(CLEAN, variant=point) for point in points]
        folder_of(moved / folder, episodes, sweep={"horizon": [1.0, 2.0]}, description=folder)
    assert cli("mlflow", moved / "a", moved / "b").status == 0
    with connection.connect_store(connection.tracking_uri()) as (client, _):
        experiments = [each.experiment_id for each in client.search_experiments()]
        names = [run.info.run_name for run in client.search_runs(experiments)]
    assert len(set(names)) == len(names) == 6 + 8
    assert sum("seed 0 on analytic horizon=2.0 (scripted " in name for name in names) == 2


def test_a_deleted_experiment_is_restored_with_a_warning(moved, cli):
    with stored(moved) as (client, found):
        client.delete_experiment(found["gated"].info.experiment_id)
    ran = cli("mlflow")
    assert (ran.status, "had been deleted, and is now restored" in ran.err) == (0, True)
    with stored(moved) as (_, found):
        assert len(found) == 6


def test_mlflows_refusal_of_a_file_store_keeps_its_remedy(moved, cli, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "file:./mlruns")
    ran = cli("mlflow")
    assert (ran.status, "MLFLOW_ALLOW_FILE_STORE=true" in ran.err) == (1, True)


def test_a_moved_store_and_campaign_get_no_duplicates(moved, cli):
    (moved / "out").rename(moved / "renamed")
    assert cli("mlflow").status == 0
    ran = cli("mlflow", "logs/renamed")
    assert (ran.status, ran.out) == (0, f"{Path('logs/renamed')}: 0 runs written\n")
    with stored(moved) as (_, found):
        assert len(found) == 6
        assert all(run.info.artifact_uri.startswith(moved.as_uri()) for run in found.values())


def test_a_campaign_that_went_on_is_updated_and_lost_files_come_back(moved, cli):
    episode(CLEAN, seed=3).to_parquet(moved / "out" / "steps" / "part-00009.parquet")
    shutil.rmtree(moved / connection.ARTIFACTS)
    assert cli("mlflow").status == 0
    with stored(moved) as (client, found):
        assert (len(found), found["gated"].data.metrics["goal"]) == (7, 4)
        assert all(files(client, run) for run in found.values())
        assert len(client.get_metric_history(found["gated seed 0"].info.run_id, "distance")) == 7


def test_a_deleted_store_is_rebuilt_with_children_up_to_the_cap(moved, cli, monkeypatch):
    monkeypatch.setattr(runs, "CHILDREN_PER_RUN", 1)
    (moved / "mlflow.db").unlink()
    assert "4 runs written" in cli("mlflow").out
    with stored(moved) as (_, found):
        assert found["gated"].data.metrics["episodes"] == 3


def test_a_damaged_folder_does_not_stop_the_others(moved, cli):
    (moved / "bad").mkdir()
    (moved / "bad" / "manifest.json").write_text("{")
    shutil.rmtree(moved / connection.ARTIFACTS)
    ran = cli("mlflow")
    assert (ran.status, "manifest.json: damaged" in ran.err) == (2, True)
    assert (moved / connection.ARTIFACTS).exists()
    assert cli("mlflow", "nowhere").status == 2


@pytest.mark.parametrize("trouble", ["refused", "silent", "not a database", "unknown scheme"])
def test_a_failure_is_one_warning_and_the_logs_are_whole(tmp_path, cli, monkeypatch, trouble):
    results = audited(tmp_path, episode(CLEAN))
    before = logs(results.folder)
    (tmp_path / "junk.db").write_text("junk" * 100)
    monkeypatch.setattr(connection, "_ANSWER", 0.5 if trouble == "silent" else 60)
    monkeypatch.setattr("harness.results.figures.draw_figures", lambda *_: [])
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if trouble == "silent":
            server.listen()
        uri = {"not a database": "sqlite:///junk.db", "unknown scheme": "nope://x"}.get(
            trouble, f"http://me:secret@127.0.0.1:{server.getsockname()[1]}"
        )
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        failed = cli("mlflow", results.folder)
        ran = cli("run", results.folder / "campaign.toml", "--out", results.folder, "--workers", 1)
    assert (failed.status, failed.err.count("\n"), ran.status) == (1, 1, 0)
    assert ran.err.count("warning: MLflow") == 1
    assert "secret" not in failed.err + ran.err
    assert logs(results.folder) == before


def test_the_ui_refuses_a_missing_store_and_a_port_in_use(moved, cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ran = cli("ui", "--port", taken.getsockname()[1])
    assert (ran.status, "--port" in ran.err) == (2, True)
    (moved / "mlflow.db").unlink()
    assert "no MLflow store yet" in cli("ui").err


@contextmanager
def flaky_proxy(upstream):
    """A gateway that answers each kind of request badly twice before it answers it well.

    First comes a 429, and then a 504 after the request has taken effect.
    """
    seen = Counter()

    class Gateway(BaseHTTPRequestHandler):
        def forward(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            seen[kind := "upload" if self.command == "PUT" else self.path.partition("?")[0]] += 1
            status, answer = 429, b"slow down"
            if seen[kind] > 1:
                with closing(HTTPConnection(upstream, timeout=120)) as link:
                    link.request(self.command, self.path, body, dict(self.headers))
                    response = link.getresponse()
                    status, answer = response.status, response.read()
            if seen[kind] == 2:
                status, answer = 504, b"<html>Gateway Timeout</html>"
            self.send_response(status)
            self.send_header("Content-Length", len(answer))
            self.end_headers()
            self.wfile.write(answer)

        do_GET = do_POST = do_PUT = forward

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Gateway) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_the_ui_opens_on_the_runs_reaches_for_nothing_and_takes_runs_through_a_busy_gateway(
    moved, cli, monkeypatch
):
    with stored(moved) as (_, found):
        experiment = found["gated"].info.experiment_id
    with isolated("ui", "--port", 0, cwd=moved.parent) as ui:
        assert ui.stdout.readline() == PROBE
        address = urlsplit(ui.stdout.readline().strip())
        assert (address.hostname, address.fragment) == (
            "127.0.0.1",
            f"/experiments/{experiment}/runs",
        )

        def get(path, **headers):
            with closing(HTTPConnection(address.netloc, timeout=120)) as link:
                link.request("GET", path, headers=headers)
                answer = link.getresponse()
                return answer.status, answer.read().decode()

        search = "/api/2.0/mlflow/experiments/search?max_results=9"
        assert "scripted" in get(search)[1]
        assert get(search, Host="elsewhere.example")[0] == 403
        shown = set(re.findall(r'"metrics\.`(\w+)`"', get("/")[1]))
        assert {"goal_rate", "debt_violations"} <= shown <= set(found["gated"].data.metrics)
        assert get("/ajax-api/3.0/mlflow/server-info")[0] == 200
        assert get("/ajax-api/3.0/mlflow/assistant/providers")[0] == 404

        other = folder_of(moved / "other", [episode(CLEAN)], name="remote")
        monkeypatch.setattr(connection, "_ANSWER", 120)
        for wait in ("FACTOR", "JITTER"):
            monkeypatch.setenv(f"MLFLOW_HTTP_REQUEST_BACKOFF_{wait}", "0")
        with flaky_proxy(address.netloc) as uri:
            monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
            first, second = cli("mlflow", other), cli("mlflow", other)
        assert "2 runs written" in first.out and "busy or failing; trying again" in first.err
        assert "0 runs written" in second.out and "busy" not in second.err
        with connection.connect_store(f"http://{address.netloc}") as (client, _):
            (remote,) = client.search_experiments(filter_string="name LIKE 'remote%'")
            assert len(client.search_runs([remote.experiment_id])) == 2
        ui.terminate()
        assert (ui.wait(120), ui.stdout.read()) == (0, "telemetry: None\n")
