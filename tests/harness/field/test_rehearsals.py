"""The shipped field campaigns, on one seed and from nearer the goal."""

import numpy as np
import pandas as pd
import pytest

from controllers.base.config import read_toml
from harness import api
from harness.planning.resolve import resolve_campaign
from tests.harness.rigs import ROOT, logs, record, steps

NEAR = {"seeds": 1, "changes": {"starts.distance": [1.5, 2.0], "starts.bearing": [-0.3, 0.3]}}


def on_asphalt(name):
    campaign = read_toml(ROOT / f"experiments/campaigns/{name}.toml")
    return campaign | {"plants": campaign["plants"][:1]}


def run(campaign, out, **options):
    results = api.run(campaign, out, workers=1, figures=False, mlflow=False, **NEAR | options)
    assert results.failures == []
    assert api.replay(out).episodes == len(results.episodes)
    return results.episodes


def table(out, name):
    return pd.read_csv(out / f"tables/{name}.csv")


def test_the_field_rehearsal_reaches_its_goals_on_late_poses_and_repeats(tmp_path):
    assert resolve_campaign("field-rehearsal").episodes == 24
    run("field-rehearsal", out := tmp_path / "first")
    trials = table(out, "field_trials").query("plant == 'robot'")
    columns = ["vehicle", "terrain", "trials", "goals", "debt_violations"]
    assert trials[columns].to_numpy().tolist() == [
        ["simulated", "asphalt", 1, 1, 0],
        ["simulated", "soft soil", 1, 1, 0],
        ["simulated", "all", 2, 2, 0],
    ]
    rows = steps(out)
    assert rows.pose_age.min() >= 0.06 and (rows.x != rows.true_x).all()
    assert logs(record("field-rehearsal", tmp_path / "again", **NEAR)) == logs(out)


@pytest.mark.parametrize("name", ["speed-rehearsal", "husky-rehearsal"])
def test_vehicles_that_take_speeds_reach_the_goal_by_poses_that_drift(tmp_path, name):
    assert run(on_asphalt(name), tmp_path).outcome.tolist() == ["goal"]
    assert pd.read_parquet(tmp_path / "traces").command_left.abs().max() > 0.1


def test_on_the_wall_clock_a_rehearsal_takes_its_time_and_logs_the_timing(tmp_path):
    short = {"horizon": 1.0}
    (ending,) = run(on_asphalt("field-rehearsal"), tmp_path, wall_clock=True, changes=short).outcome
    rows, (timing,) = steps(tmp_path), table(tmp_path, "timing").itertuples()
    # A stall of the test machine rightly brakes the robot, so the trial may be shorter.
    assert (timing.clock, timing.commands) == ("wall", len(rows) - 1)
    assert ending == "timeout" or len(rows) < 21
    assert timing.missed_deadlines == rows.missed_deadline.sum()
    assert np.ptp(rows.wall_time) >= np.ptp(rows.node_time) - 0.65


def test_the_stereo_rehearsal_finds_the_true_goal_by_its_cameras(tmp_path, spec):
    assert run(on_asphalt("stereo-rehearsal"), tmp_path).outcome.tolist() == ["goal"]
    last = steps(tmp_path).iloc[-1]
    assert 0 < np.hypot(last.x - last.true_x, last.y - last.true_y) < 0.03
    assert np.hypot(last.true_x, last.true_y) < spec.goal.d + 0.03


def test_three_plants_take_the_same_start_and_stand_side_by_side(tmp_path):
    episodes = run("three-plants", tmp_path, changes=NEAR["changes"] | {"arms": ["gated"]})
    assert dict(zip(episodes.plant, episodes.outcome, strict=True)) == dict.fromkeys(
        ("analytic", "bullet", "robot"), "goal"
    )
    starts = steps(tmp_path).query("k == 0")[["x", "y", "theta"]]
    assert np.ptp(starts.to_numpy(), axis=0).max() < 0.02
    assert table(tmp_path, "outcomes").plant.tolist() == ["analytic", "bullet", "robot"]
