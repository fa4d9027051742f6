import contextlib
import json
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from controllers.base.errors import DebtgateError, InputError
from harness.campaigns import run
from harness.execution import tasks
from harness.planning.resolve import resolve_campaign
from harness.results import report
from tests.harness.rigs import (
    RIG,
    Rig,
    debtgate_run,
    lines,
    logs,
    python,
    record,
    rigged,
    saved,
    wait_until,
)

distributed, psutil = pytest.importorskip("distributed"), pytest.importorskip("psutil")

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


def runners(diary, seed):
    """The processes that began a seed."""
    return [int(line.split()[2]) for line in lines(diary) if line.startswith(f"reset {seed} ")]


def gated(tmp_path):
    """A campaign that waits at seed 5 until the gate is removed."""
    gate, diary = tmp_path / "gate", tmp_path / "diary"
    gate.touch()
    return rigged({"gate": str(gate), "seed": 5, "diary": str(diary)}, seeds=12), gate, diary


def results(folder):
    """The bytes of the logs, and of all that is derived from them."""
    derived = folder / "episodes.parquet", folder / "report.html", *folder.glob("tables/*")
    return logs(folder) | {file.relative_to(folder): file.read_bytes() for file in derived}


def test_an_unguarded_script_gets_the_same_bytes_from_two_workers(tmp_path):
    plants = [{"plant": "analytic"}, {"plant": RIG, "horizon": 1.0}]
    campaign = {"arms": ["gated"], "seeds": 9, "disturbance": {"kind": "gusts"}, "plants": plants}
    script = f"import debtgate\ndebtgate.run({campaign}, 'two', workers=2, mlflow=False)\n"
    (tmp_path / "script.py").write_text(script)
    with python("script.py", cwd=tmp_path) as process:
        assert process.wait(300) == 0
    one = record(campaign, tmp_path / "one").path
    report(one, workers=1)
    assert results(tmp_path / "two") == results(one)

    report(one, figures=False, workers=1)
    report(tmp_path / "two", figures=False, workers=2)
    assert results(tmp_path / "two") == results(one)


def test_a_worker_that_dies_is_one_line(tmp_path):
    with pytest.raises(DebtgateError, match=r"a worker process died; .* the same command resumes"):
        record(rigged({"trouble": "crash"}), tmp_path, workers=2)


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_workers_end_with_their_parent_and_the_run_resumes(tmp_path, how, status):
    campaign, gate, diary = gated(tmp_path)
    file, out = saved(tmp_path / "campaign.toml", campaign), tmp_path / "out"
    with debtgate_run(file, out, "--workers", 2, stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: runners(diary, 5))
        worker = psutil.Process(runners(diary, 5)[0])
        assert worker.pid != process.pid
        process.send_signal(how)
        assert process.wait(120) == status

    def ended():
        with contextlib.suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    wait_until(ended)
    gate.unlink()
    assert logs(record(file, out)) == logs(record(file, tmp_path / "whole"))


def test_dask_needs_no_shared_files_and_outlives_a_worker_or_resumes(tmp_path, bundle, monkeypatch):
    monkeypatch.setattr("harness.audit.findings.read_part", None)  # The workers audit.
    quick = {"figures": False, "mlflow": False}
    campaign, gate, diary = gated(tmp_path)
    bundle.save(tmp_path / "mine")
    campaign["bundle"] = tmp_path / "mine"
    elsewhere, card = tmp_path / "elsewhere", tmp_path / "scheduler.json"
    elsewhere.mkdir()
    with ThreadPoolExecutor(1) as thread, contextlib.ExitStack() as stack:

        def dask(*words):
            words = "-m", "dask", *words, *LOOPBACK
            return stack.enter_context(python(*words, cwd=elsewhere, stderr=subprocess.DEVNULL))

        scheduler = dask("scheduler", "--port", 0, "--scheduler-file", card)
        wait_until(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        running = thread.submit(run, campaign, tmp_path / "out", scheduler=address, **quick)
        wait_until((tmp_path / "out/steps").exists)
        (tmp_path / "mine").rename(tmp_path / "hidden")
        options = "--nthreads", 1, "--no-nanny", "--local-directory", elsewhere
        workers = {w.pid: w for w in [dask("worker", address, *options) for _ in range(2)]}
        wait_until(lambda: running.done() or (runners(diary, 5) and logs(tmp_path / "out")))
        assert not running.done(), running.result()
        victim = workers.pop(runners(diary, 5)[0])
        victim.kill()
        victim.wait()
        gate.unlink()
        folder = running.result(300).folder
        assert runners(diary, 5) == [victim.pid, *workers]

        gate.touch()
        campaign["bundle"] = "reference"
        again = thread.submit(record, campaign, tmp_path / "again", workers=None, scheduler=address)
        wait_until(lambda: again.done() or len(runners(diary, 5)) == 3)
        scheduler.kill()
        with pytest.raises(DebtgateError, match=r"Dask failed: .* the same command resumes"):
            again.result(300)
        gate.unlink()
    assert not list(elsewhere.rglob("*.parquet"))
    assert results(folder) == results(run(campaign, tmp_path / "here", workers=1, **quick).folder)
    assert logs(folder) == logs(record(campaign, tmp_path / "again"))


def test_an_absent_scheduler_is_bad_input(tmp_path):
    import dask

    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler at"):
            record(
                rigged(),
                tmp_path / "out",
                workers=None,
                scheduler=f"127.0.0.1:{ours.getsockname()[1]}",
            )
    assert not (tmp_path / "out").exists()


def test_a_worker_with_other_code_refuses():
    shipment = tasks.ship_plan(resolve_campaign(rigged()))
    for change, message in [
        ({"code": "older"}, "other debtgate code"),
        ({"plugins": {RIG: "older"}}, "another version of 'tests.harness.rigs:Rig'"),
        ({"campaign": shipment.campaign.replace(RIG, "absent:A")}, "on a worker: cannot import"),
    ]:
        with pytest.raises(DebtgateError, match=message):
            tasks.run_shipped_part(shipment._replace(**change), 0)


def test_a_plant_from_a_script_or_notebook_runs_in_this_process(tmp_path, monkeypatch):
    monkeypatch.setattr("__main__.Mine", Rig, raising=False)
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    campaign = rigged(plants="__main__:Mine")
    with pytest.raises(InputError, match="move the class into a module"):
        record(campaign, tmp_path, workers=2)
    assert len(record(campaign, tmp_path, workers=None).parts()) == 2
