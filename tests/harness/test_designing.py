"""`debtgate design`: what it writes, what it advises, and what it refuses."""

import re
from pathlib import Path

import numpy as np
import pytest

from controllers.certificate.search.partition import policy_bins, recovery_cells
from controllers.design import search
from harness import api

HAULER = {"range": 30, "speed": 2, "yaw_rate": 0.8, "accel": 1, "turn_accel": 1, "goal": 1.5}


def flags(**changes):
    return [f"--{key.replace('_', '-')}={value}" for key, value in (HAULER | changes).items()]


@pytest.fixture
def unsearched(monkeypatch):
    """`design` returns the demands that it would search for."""
    monkeypatch.setattr(search, "design", lambda demands, progress: demands)


def test_the_advised_demand_gives_a_specification_that_builds(cli):
    failed = cli("design", *flags(period=0.1, disturbance=1.2), "--out", "robot.toml")
    assert (failed.status, failed.out, Path("robot.toml").exists()) == (1, "", False)
    key, value, share = re.search(r"relax (\S+) from \S+ to (\S+) .* (\d+)%", failed.err).groups()

    eased = {"period": 0.1, "disturbance": 1.2} | {key.replace("-", "_"): value}
    designed = cli("design", *flags(**eased), "--out", "specs/robot.toml")
    assert designed.status == 0
    assert "gains for the paper's law" in designed.err

    spec = api.load_spec("specs/robot.toml")
    assert np.prod(recovery_cells(spec, policy_bins(spec)).shape) < 1e6
    coverage = api.build(spec).bundle.claims.handoff_coverage
    assert f"safe on {coverage:.1%} of the domain" in designed.out
    assert round(100 * coverage) == int(share)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"speed": -1}, "'speed': should be greater than"),
        ({"accel": "nan"}, "'accel': should be a finite number"),
        ({"goal": 20}, "at most half of 'range'"),
        ({"period": 50}, "'period': should be less than or equal to 0.5"),
        ({"field": "reference"}, "reference: has no [field] table"),
        ({"field": "field", "period": 0.1}, "the bounds in [field] are for 0.05 s"),
    ],
)
def test_bad_demands_are_refused_by_name(cli, changes, cause):
    result = cli("design", *flags(**changes), "--out", "robot.toml")
    assert (result.status, Path("robot.toml").exists()) == (2, False)
    assert cause in result.err


def test_an_existing_file_is_kept(cli):
    Path("robot.toml").write_text("mine")
    result = cli("design", *flags(), "--out", "robot.toml")
    assert (result.status, Path("robot.toml").read_text()) == (2, "mine")
    assert "exists already" in result.err


def test_defaults_follow_the_robot_or_its_field_table(unsearched):
    gentle = api.design(**HAULER | {"accel": np.float32(0.2)})
    assert (gentle.period, gentle.disturbance, gentle.field) == (0.05, 0.02, None)
    measured, spec = api.design(**HAULER, field="field"), api.load_spec("field")
    assert (measured.field, measured.disturbance) == (spec.field, spec.model.disturbance_v)
    assert api.design(**HAULER, field=spec, disturbance=0.03).disturbance == 0.03
