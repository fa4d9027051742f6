"""A robot that drives at 0.5 m/s and turns left at 0.2 rad/s for 3 s, and `poses` on it."""

import math
from pathlib import Path

import numpy as np
import pytest

from hw.pose.poses import Mount

EPOCH = 1_700_000_000
BODY = Mount()
LAST_STATE = 2.5 * math.sin(0.6), 2.5 * (1 - math.cos(0.6)), 0.6, 0.5, 0.2


def arc(mount=BODY, rate=10, seconds=3):
    times = np.arange(round(seconds * rate) + 1) / rate
    return [
        mount.pose(t, 2.5 * math.sin(t / 5), 2.5 * (1 - math.cos(t / 5)), t / 5)
        for t in times.tolist()
    ]


def play(cli, file, *options):
    """The command's result, with the rows that it wrote as `.states` and `.statuses`."""
    done = cli("poses", file, "--out", "states.csv", *options)
    assert done.status == 0, done.err
    rows = [line.split(",") for line in Path("states.csv").read_text().split()[1:]]
    done.states, done.statuses = np.array([r[1:6] for r in rows], float), [r[6] for r in rows]
    return done


def assert_is_the_arc(done, warning=None):
    assert "31 poses, 3.0 s, path 1.5 m" in done.out
    assert done.states[-1] == pytest.approx(LAST_STATE, abs=0.002)
    assert set(done.statuses) == {"ok"}
    assert warning in done.err if warning else done.err == ""
