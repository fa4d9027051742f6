"""A user's plants, and ways to run and watch campaigns, for the harness's tests."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

from controllers.base.config import Table
from controllers.model import move
from plants.contract import Plant, PlantFault, Traits, observe

ROOT = Path(__file__).resolve().parents[2]
RIG = "tests.harness.rigs:Rig"
FIELD = {"repeatable": False}
VEHICLE = {"repeatable": False, "physical": True}


class RigOptions(Table):
    repeatable: bool = True
    physical: bool = False
    wall_clock: bool = False
    diary: str = ""
    """A file that gets a line for each call."""
    gate: str = ""
    """While this file exists, the first step of `seed` waits."""
    trouble: str = ""
    seed: int = 0
    at: int = 3


class Rig(Plant):
    """The paper's model, with a diary and troubles to order."""

    Options = RigOptions
    columns = ("odometer", "surface")
    labels = {"surface": ("dry", "wet")}  # noqa: RUF012

    def __init__(self, spec, options):
        super().__init__(spec, options)
        physical = options.physical
        self.traits = Traits(False, not physical, options.repeatable, physical, batch=2)
        self.ticks, self.troubled = [], False

    def preflight(self):
        self.note("preflight")
        if self.options.trouble == "preflight":
            raise PlantFault("no link")
        return ["link: up"]

    def reset(self, episode):
        self.note(f"reset {episode.seed} {os.getpid()}")
        self.episode, self.k, self.motion = episode, 0, episode.start
        if episode.map_goal:
            self.motion = (-episode.map_goal[0], -episode.map_goal[1], 0.0, 0.0, 0.0)
        self.troubled = episode.seed == self.options.seed
        if self.suffers("reset"):
            raise PlantFault("no pose")
        return self.seen()

    def step(self, a_v, a_omega):
        self.note(f"step {self.k}")
        while self.troubled and self.options.gate and Path(self.options.gate).exists():
            time.sleep(0.01)
        if self.k == self.options.at:
            if self.suffers("fault"):
                raise PlantFault("pose jump")
            if self.suffers("bug"):
                raise KeyError("oops")
            if self.suffers("crash"):
                os._exit(9)
            if self.suffers("nan"):
                return (float("nan"),) * 9
        period = self.spec.model.sample_period
        if self.options.wall_clock:
            time.sleep(period)
        push = self.episode.disturbance(self.k, observe(self.motion)[3:], a_v, a_omega)
        self.motion = move(self.motion, a_v + push[0], a_omega + push[1], period)
        self.ticks.append(float(self.k))
        self.k += 1
        return self.seen()

    def stop(self):
        self.note("stop")
        if self.suffers("stop"):
            raise PlantFault("still rolling")

    def trace(self):
        return {"tick": np.array([self.ticks.pop(0) for _ in range(len(self.ticks))])}

    def status(self):
        return "link up"

    def seen(self):
        return *observe(self.motion), float(self.k), float(self.k % 2)

    def suffers(self, trouble):
        return self.troubled and self.options.trouble == trouble

    def note(self, line):
        if self.options.diary:
            with Path(self.options.diary).open("a") as diary:
                print(line, file=diary)


def rigged(options=None, **keys):
    """A short campaign on the rig."""
    plants = [{"plant": RIG, "options": options or {}}]
    return {"arms": ["gated"], "seeds": 2, "horizon": 0.5, "plants": plants} | keys


def record(campaign, out=None, workers=1, **options):
    """By default in this process, which is quicker and lets a test reach the plant."""
    from harness import campaigns

    return campaigns.write_logs(campaign, out, workers=workers, **options)


def saved(path, campaign):
    path.write_text(tomli_w.dumps(campaign))
    return path


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def steps(folder):
    return pd.read_parquet(Path(getattr(folder, "path", folder), "steps"))


def endings(folder):
    return steps(folder).query("outcome != ''")


def logs(folder):
    """The bytes of every step log and trace."""
    path = Path(getattr(folder, "path", folder))
    return {part.relative_to(path): part.read_bytes() for part in path.glob("*/part-*.parquet")}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came to hold"
        time.sleep(0.01)


@contextlib.contextmanager
def python(*words, cwd, environment=os.environ, **options):
    """A Python process, killed on the way out."""
    environment = environment | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, *map(str, words)]
    # A shell's background job ignores Ctrl-C, and a child would inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, cwd=cwd, env=environment, text=True, **options)
    signal.signal(signal.SIGINT, inherited)
    with process:
        try:
            yield process
        finally:
            process.kill()


def debtgate_run(campaign, out, *words, **options):
    words = "run", campaign, "--out", out, "--no-mlflow", *words
    return python("-m", "harness.cli", *words, cwd=out.parent, **options)
