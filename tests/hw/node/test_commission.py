"""`debtgate robot commission` on the emulator, with each fault injected."""

import io
import tomllib

import pytest
import tomli_w
from pytest import approx

from controllers.base.config import parse_table
from controllers.base.errors import DebtgateError
from hw.node.commission import commission
from hw.node.vehicle_file import NodeSettings
from plants.emulator.node import emulated_crawl, standalone_world
from plants.emulator.options import Scene

SPEEDS = {"speed_drive": {}}
BLIND = {"speed_drive": {"encoders": False}}


def findings(emulator):
    settings = parse_table(NodeSettings, {"emulator": emulator}, "file")
    world = standalone_world(settings, "asphalt", None)
    with emulated_crawl(world, Scene(pose=(3.0, -2.0, 0.7))) as crawl:
        return commission(crawl)


def corrections(found):
    proposals = ("corrections.lag", "corrections.dead_band", "gains.")
    return {
        key.removeprefix("corrections."): value
        for key, value in found.changes.items()
        if not key.startswith(proposals)
    }


@pytest.mark.parametrize(
    ("vehicle", "faults", "cure"),
    [
        ({}, {"reversed_encoders": ("fl", "fr", "rl", "rr")}, {}),
        ({}, {"reversed_motors": ("fl", "rr"), "reversed_encoders": ("fl",)}, {}),
        (SPEEDS, {"reversed_motors": ("left",)}, {}),
        (SPEEDS, {"reversed_encoders": ("right",), "gyro_scale": -1.0}, {}),
        (SPEEDS, {"pose_inverted": True}, {}),
        (SPEEDS, {"pose_scale": 0.5}, {"pose_scale": approx(2, rel=0.05)}),
        (SPEEDS | {"mount": {"frame": "camera"}}, {}, {"estimation.mount.frame": "body"}),
    ],
    ids=["encoders", "mirrored", "side", "gyro", "inverted", "scale", "frame"],
)
def test_each_fault_is_found_with_its_cure_and_no_other(vehicle, faults, cure):
    found = findings(vehicle | {"faults": faults})
    assert (found.passed, corrections(found)) == (False, faults | cure)


@pytest.mark.parametrize("encoders", [True, False])
def test_a_speed_drives_lag_and_dead_band_are_measured(encoders):
    found = findings({"speed_drive": {"encoders": encoders}})
    assert (found.passed, corrections(found)) == (True, {})
    assert found.changes["corrections.lag"] == approx(0.31, abs=0.02 if encoders else 0.08)
    assert found.changes["corrections.dead_band"] == approx(0.08, abs=0.02)


def test_a_speed_drive_must_stop_by_itself_when_commands_cease():
    passed, line = findings({"speed_drive": {"timeout": 0.5}}).lines[-1]
    seconds = float(line.removeprefix("timeout: it stops by itself about ").split()[0])
    assert (passed, seconds) == (True, approx(0.5, abs=0.15))
    passed, line = findings({"speed_drive": {"timeout": 0.0}}).lines[-1]
    assert (passed, "it went on with no commands" in line) == (False, True)


def test_a_drive_whose_unit_is_wrong_is_stopped_early_although_it_has_no_encoders():
    settings = parse_table(NodeSettings, {"emulator": BLIND}, "file")
    with emulated_crawl(standalone_world(settings, "asphalt", None), Scene()) as crawl:
        write = crawl._drive.write
        crawl._drive.write = lambda left, right: write(6 * left, 6 * right)
        with pytest.raises(DebtgateError, match=r"were asked for.*the drive's unit is wrong"):
            commission(crawl)
        assert crawl._drive.extras()["true_x"] < 0.7


def test_with_no_encoders_a_wrong_distance_fails_and_no_scale_is_proposed():
    found = findings(BLIND | {"faults": {"pose_scale": 0.5}})
    assert (found.passed, corrections(found)) == (False, {})


def test_a_torque_drive_that_is_too_slow_is_refused():
    with pytest.raises(DebtgateError, match=r"answer in 6\d ms.*drive it by speeds"):
        findings({"faults": {"delay": 0.06}})


def test_the_command_asks_first_and_what_it_prints_mends_the_file(cli, tmp_path, monkeypatch):
    def run(table, answer):
        (tmp_path / "v.toml").write_text(tomli_w.dumps(table))
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        return cli("robot", "commission", "--config", "v.toml", "--emulate", "asphalt")

    faulty = {"emulator": {"faults": {"reversed_encoders": ["fr"], "delay": 0.005}}}
    refused = run(faulty, "")
    assert (refused.status, refused.out, "nothing has moved" in refused.err) == (1, "", True)
    first = run(faulty, "go\n")
    assert (first.status, "WRONG wheels: the encoder of fr is reversed" in first.out) == (1, True)
    advice = tomllib.loads(first.out.partition("v.toml:\n")[2])
    assert 0.005 < advice["corrections"]["lag"] < 0.01 and advice["gains"]["wheel_p"] < 160
    assert run(faulty | advice, "go\n").status == 0
