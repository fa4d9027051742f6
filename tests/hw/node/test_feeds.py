import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hw.link.protocol import MALFORMED, PoseReport, decode_pose, encode
from hw.node.feeds import Restamper


@given(st.floats(-2e9, 2e9), st.floats(-5e-4, 5e-4))
def test_capture_times_come_out_on_our_clock_whatever_the_other_reads(offset, drift):
    restamp = Restamper()
    for k in range(200):
        captured = 10 + k * 0.05
        report = PoseReport(offset + captured * (1 + drift), age=0.04)
        pose = restamp(report, captured + 0.04 + (0.02 if k % 4 else 0.0))
        assert pose.t == pytest.approx(captured, abs=1e-3)


@pytest.mark.parametrize("rate", [0.995, 0.9, 0.5])
def test_a_clock_that_runs_slow_is_learnt_at_rest_and_then_followed(rate):
    restamp = Restamper(slowest=max(1 / rate - 1, 0.01))
    for k in range(4000):
        restamp.learning = k < 200
        pose = restamp(PoseReport(rate * k * 0.05, 0.04), k * 0.05 + 0.04 + 0.01 * (k % 3))
    assert pose.t == pytest.approx(3999 * 0.05, abs=0.03)


def test_poses_that_fall_behind_faster_than_is_allowed_stay_old_even_at_rest():
    restamp = Restamper()
    for k in range(600):
        pose = restamp(PoseReport(0.95 * k * 0.05, 0.0), k * 0.05)
        assert restamp.too_slow or k < 60
    assert k * 0.05 - pose.t > 1.0


def test_a_backlog_that_grows_under_way_is_not_taken_for_a_slow_clock():
    restamp = Restamper()
    for k in range(400):
        restamp.learning = k < 200
        restamp(PoseReport(k * 0.05, 0.0), k * 0.05 + 0.005 * max(k - 200, 0))
    assert restamp.held_up == pytest.approx(1.0, abs=0.03)


def test_a_backlog_is_old_although_each_report_was_fresh_when_sent():
    restamp = Restamper()
    restamp(PoseReport(100.0, 0.03), 1.03)
    assert restamp(PoseReport(100.05, 0.03), 3.0).t == pytest.approx(1.05, abs=1e-3)


def test_a_frozen_source_that_repeats_itself_does_not_get_younger():
    restamp = Restamper()
    assert len({restamp(PoseReport(100.0, 0.03), 1.0 + k).t for k in range(5)}) == 1


def test_a_restarted_clock_or_a_new_map_is_a_map_reset():
    restamp = Restamper()
    reports = PoseReport(100.0, 0.0), PoseReport(0.0, 0.0), PoseReport(0.05, 0.0, map_id=4)
    poses = [restamp(report, 1.0 + k) for k, report in enumerate(reports)]
    assert len({pose.map_id for pose in poses}) == 3
    assert [pose.t for pose in poses] == pytest.approx([1.0, 2.0, 3.0])


@pytest.mark.parametrize("times", [(math.nan, 0.0), (1.7e18, 0.0), (1.0, -0.1), (1.0, math.nan)])
def test_times_that_cannot_be_seconds_are_malformed(times):
    with pytest.raises(MALFORMED):
        decode_pose(encode(PoseReport(*times)))
