"""Bags are written by rosbags, and read back here by the MCAP project's own reader."""

import math
import sys
from collections import defaultdict

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory

from harness.results.bag import export_bag
from tests.harness.rigs import FIELD, record, rigged, steps


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("bag") / "logs"
    record({"arms": ["grac", "gated"], "seeds": 2}, out)
    return out


def read(path):
    """For each topic, pairs of a time [s] and a message."""
    topics, times = defaultdict(list), []
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        assert reader.get_header().profile == "ros2"
        for schema, channel, raw, message in reader.iter_decoded_messages(log_time_order=False):
            assert (schema.encoding, channel.message_encoding) == ("ros2msg", "cdr")
            topics[channel.topic].append((raw.log_time / 1e9, message))
            times.append(raw.log_time)
        assert reader.get_summary().statistics.message_count == len(times)
    assert times == sorted(times)
    return dict(topics)


def values(messages):
    return [message.data for _, message in messages]


def planar(position, turn):
    return position.x, position.y, 2 * math.atan2(turn.z, turn.w)


def test_a_bag_holds_the_episode_that_video_would_choose(cli, folder, tmp_path):
    result = cli("export", folder, "--out", "one.mcap", "--seed", 1)
    assert (result.status, result.out) == (0, "one.mcap: analytic, gated, seed 1\n")
    assert [path.name for path in tmp_path.iterdir()] == ["one.mcap"]
    bag, rows = read(tmp_path / "one.mcap"), steps(folder).query("arm == 'gated' and seed == 1")

    odometry = [
        (
            *(time, m.header.stamp.sec + m.header.stamp.nanosec / 1e9),
            *planar(m.pose.pose.position, m.pose.pose.orientation),
            *(m.twist.twist.linear.x, m.twist.twist.angular.z),
        )
        for time, m in bag["/odom"]
    ]
    assert np.allclose(odometry, rows[["t", "t", "x", "y", "theta", "v", "omega"]], 0, 1e-9)
    commands = [(m.accel.linear.x, m.accel.angular.z) for _, m in bag["/command"]]
    assert np.array_equal(commands, rows[["a_v", "a_omega"]][:-1])
    assert len(bag["/path"][0][1].poses) == len(rows)
    for name in ("storage", "authority", "candidate", "k"):
        assert values(bag[f"/debtgate/{name}"]) == rows[name].tolist()
    assert values(bag["/debtgate/outcome"]) == ["goal"]
    assert values(bag["/episode"])[0].startswith("analytic, gated, seed 1; goal")


def test_the_truth_is_a_second_frame(tmp_path):
    plants = [{"plant": "bullet"}]
    record({"arms": ["gated"], "seeds": 1, "horizon": 0.5, "plants": plants}, tmp_path / "logs")
    export_bag(tmp_path / "logs", tmp_path / "one.mcap")
    frames = defaultdict(list)
    for _, message in read(tmp_path / "one.mcap")["/tf"]:
        for each in message.transforms:
            place = planar(each.transform.translation, each.transform.rotation)
            frames[each.header.frame_id, each.child_frame_id].append(place)
    rows = steps(tmp_path / "logs")
    assert np.allclose(frames["map", "base_link"], rows[["x", "y", "theta"]])
    assert np.allclose(frames["map", "true_base_link"], rows[["true_x", "true_y", "true_theta"]])


def test_a_field_trial_keeps_its_time_of_day_and_its_plants_columns(tmp_path):
    record(rigged(FIELD | {"trouble": "nan"}, seeds=1), tmp_path / "logs")
    export_bag(tmp_path / "logs", tmp_path / "trial.mcap")
    bag, rows = read(tmp_path / "trial.mcap"), steps(tmp_path / "logs")
    assert bag["/odom"][0][0] == pytest.approx(rows.wall_time[0], abs=1e-5)
    assert len(bag["/odom"]) == len(rows) - 1
    assert values(bag["/debtgate/surface"]) == ["dry", "wet", "dry", "wet"]


def test_an_episode_with_no_pose_still_says_why(tmp_path):
    record(rigged({"trouble": "reset"}, seeds=1), tmp_path / "logs")
    export_bag(tmp_path / "logs", tmp_path / "none.mcap")
    bag = read(tmp_path / "none.mcap")
    assert ("/odom" in bag, values(bag["/debtgate/reason"])) == (False, ["no pose"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--out", "one.bag"), "unknown kind of bag"),
        (("--out", "old.mcap"), "already exists"),
        (("--out", "nowhere/one.mcap"), "the folder nowhere does not exist"),
        (("--out", "one.mcap", "--arm", "gatd"), "no such episode with arm 'gatd'"),
    ],
)
def test_a_wrong_argument_writes_nothing(cli, folder, tmp_path, words, cause):
    (tmp_path / "old.mcap").write_text("kept")
    result = cli("export", folder, *words)
    assert (result.status, cause in result.err) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def test_without_the_extra_it_says_what_to_install(cli, folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags.rosbag2", None)
    result = cli("export", folder, "--out", "one.mcap")
    assert (result.status, "'.[ros2]'" in result.err) == (2, True)
