"""The `robot` plant on its own emulator, in lockstep. test_suite.py holds it to the contract."""

import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from controllers.base.config import parse_table
from controllers.base.errors import InputError
from harness.audit.replay import replay
from harness.campaigns import write_logs
from harness.results import report
from plants.contract import Episode, PlantFault
from plants.emulator.process import Emulator, EmulatorStore
from plants.robot import RobotOptions, RobotPlant
from tests.harness.rigs import python, record, steps

EPISODE = Episode(3, (-4.0, 1.0, 0.2, 0.0, 0.0), lambda *_: (0.02, -0.01), 100)


def mishap(kind):
    return {"mishap": {"kind": kind, "after": 1.5}}


@pytest.mark.parametrize(
    ("options", "reason", "stopped_by", "misled"),
    [
        (mishap("jump"), "pose jump of 0.5", 1.65, 0.03),
        (mishap("reset"), "map reset", 1.65, 0.03),
        (mishap("lost"), "tracking lost", 1.65, 0.03),
        (mishap("silence"), "0.5", 2.0, 0.03),
        (mishap("frozen"), "the pose did not follow", 1.8, 0.15),
        ({"geofence": [[-7, -2], [-5, -2], [-5, 2], [-7, 2]]}, "outside the geofence", 3.0, 0.03),
    ],
    ids=["jump", "reset", "lost", "silence", "frozen", "geofence"],
)
def test_a_broken_pose_or_the_geofence_is_a_fault_that_ends_at_rest(
    tmp_path, options, reason, stopped_by, misled
):
    trial = {"goal": {"frame": "robot", "x": 6.0, "y": 0.0}}
    plants = [{"plant": "robot", "options": options}]
    record({"arms": ["gated"], "seeds": 1, "trial": trial, "plants": plants}, tmp_path)
    results, rows = report(tmp_path, figures=False), steps(tmp_path)
    (ending,) = results.episodes.itertuples()
    assert (ending.outcome, results.failures, replay(tmp_path).episodes) == ("fault", [], 1)
    assert ending.reason.startswith("the node braked: ") and reason in ending.reason
    assert rows.true_v.max() > 0.3 and rows.t.max() <= stopped_by
    assert (rows.true_v - rows.v_ref).max() < 0.1
    assert np.hypot(rows.x - rows.true_x, rows.y - rows.true_y).max() < misled
    trace = pd.read_parquet(tmp_path / "traces")
    assert np.allclose(trace.node_time.diff()[1:], 0.001)
    assert trace.tail(200).filter(like="wheel_speed").abs().max(axis=None) < 0.1


def test_a_killed_emulator_is_a_fault_and_the_next_episode_is_as_if_it_had_lived(spec):
    def drive(episode):
        rows = [plant.reset(episode), *(plant.step(0.3, 0.1) for _ in range(10))]
        return np.array(rows).tobytes()

    with RobotPlant(spec, RobotOptions()) as plant:
        first = drive(EPISODE)
        plant._emulator.process.kill()
        with pytest.raises(PlantFault, match="the node's process has ended"):
            plant.step(0.0, 0.0)
        with pytest.raises(PlantFault, match="the stop is not confirmed"):
            plant.stop()
        assert drive(EPISODE) == first != drive(replace(EPISODE, seed=4))
        process = plant._emulator.process
    assert process.poll() is not None


def test_an_emulator_does_not_outlive_a_killed_campaign(tmp_path):
    script = """
from controllers.spec import load_spec
from plants.contract import Episode
from plants.robot import RobotOptions, RobotPlant

plant = RobotPlant(load_spec("reference"), RobotOptions())
plant.reset(Episode(0, (-4.0, 0.0, 0.0, 0.0, 0.0), lambda *_: (0.0, 0.0), 1))
print(plant.step(0.3, 0.0)[3], flush=True)
input()
"""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with python("-c", script, cwd=tmp_path, **pipes) as process:
        assert float(process.stdout.readline()) == pytest.approx(4.0, abs=0.05)
        process.kill()
        # The emulator shares this pipe, which reaches its end only when both have gone.
        assert process.communicate(timeout=120)[1] == ""


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"key": "laptop.key_secret"}, "need an 'address'"),
        ({"address": "127.0.0.1:1", "key": "laptop.key_secret"}, "the node's public key"),
        ({"address": "127.0.0.1:1", "terrain": "soft_soil"}, "label a trial with 'trial.terrain'"),
        ({"robot": {"max_speed": 0.5}}, "raise 'robot.max_speed'"),
    ],
)
def test_options_that_contradict_are_refused_before_anything_starts(spec, options, cause):
    with pytest.raises(InputError, match=cause):
        RobotPlant(spec, parse_table(RobotOptions, options, "options"))


def test_a_node_at_an_address_is_a_real_vehicle_whose_disturbances_are_not_matched(spec):
    traits = RobotPlant(spec, RobotOptions(address="127.0.0.1:1")).traits
    assert (traits.physical, traits.matched, traits.repeatable) == (True, False, False)


def test_the_emulators_robot_file_is_read_from_the_campaigns_folder(tmp_path):
    (tmp_path / "heavy.toml").write_text("mass = 7000")
    given = parse_table(RobotOptions, {"robot": {"file": "heavy.toml"}}, "options")
    robot = RobotPlant.resolve(given, tmp_path).robot
    assert (robot.mass, robot.file) == (7000, None)


def test_one_emulator_serves_every_part_and_terrain_and_then_ends(tmp_path, monkeypatch):
    started, start = [], Emulator.__init__
    monkeypatch.setattr(Emulator, "__init__", lambda self: started.append(self) or start(self))
    options = {"workers": 1, "changes": {"seeds": 2, "horizon": 1.0}}
    shared = write_logs("field-rehearsal", tmp_path / "shared", **options).parts()
    assert [emulator.alive() for emulator in started] == [False]
    monkeypatch.setattr(EmulatorStore, "open", lambda self: None)
    apart = write_logs("field-rehearsal", tmp_path / "apart", **options).parts()
    assert len(started) == 1 + len(apart) > 2
    assert [part.read_bytes() for part in shared] == [part.read_bytes() for part in apart]
