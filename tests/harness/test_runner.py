import numpy as np
import pandas as pd
import pytest

from controllers.base.errors import DebtgateError
from controllers.base.npz import pack_arrays, unpack_arrays
from controllers.bundle import Bundle
from controllers.query import query
from harness.audit.replay import replay
from tests.harness.rigs import RIG, endings, lines, logs, record, rigged, steps

STATE = ["d", "e", "v", "omega"]


def test_a_users_plant_shares_one_schema_starts_and_disturbances(tmp_path):
    plants = [{"plant": "analytic"}, {"plant": RIG}]
    folder = record(rigged(plants=plants, disturbance={"kind": "uniform"}), tmp_path)
    ours, theirs = (rows.reset_index(drop=True) for _, rows in steps(folder).groupby("plant"))
    own = ["plant", "odometer", "surface"]
    pd.testing.assert_frame_equal(ours.drop(columns=own), theirs.drop(columns=own))
    assert ours[own[1:]].isna().all().all()
    assert theirs.surface[:3].tolist() == ["dry", "wet", "dry"]
    trace = pd.read_parquet(tmp_path / "traces")
    assert trace.groupby(["plant", "seed"]).tick.agg(list).to_dict() == {
        (RIG, seed): list(range(10)) for seed in (0, 1)
    }


@pytest.mark.parametrize(
    ("trouble", "outcome", "reason", "commands"),
    [
        ("", "timeout", "the horizon was reached", 10),
        ("reset", "fault", "no pose", 0),
        ("fault", "fault", "pose jump", 4),
        ("stop", "fault", "still rolling", 10),
        ("nan", "inadmissible", "the state is not finite", 4),
    ],
)
def test_every_ending_stops_the_plant_and_the_campaign_goes_on(
    tmp_path, trouble, outcome, reason, commands
):
    diary = tmp_path / "diary"
    folder = record(rigged({"trouble": trouble, "diary": str(diary)}), tmp_path / "out")
    first, second = endings(folder).itertuples()
    assert (first.outcome, first.reason, first.authority) == (outcome, reason, "none")
    assert np.isnan([first.a_v, first.a_omega]).all()
    assert second.outcome == "timeout"
    assert lines(diary)[1 : commands + 2] == [*(f"step {k}" for k in range(commands)), "stop"]
    assert replay(folder.path).episodes == 2


def test_a_bug_in_a_plant_stops_it_and_is_not_logged_as_a_result(tmp_path):
    diary = tmp_path / "diary"
    with pytest.raises(DebtgateError, match=r"Rig failed on seed 0 with KeyError.*rigs.py, line"):
        record(rigged({"trouble": "bug", "diary": str(diary)}), tmp_path / "out")
    assert lines(diary)[-2:] == ["step 3", "stop"]
    assert not logs(tmp_path / "out")


def test_a_start_outside_the_domain_gets_no_command_from_any_arm(tmp_path):
    starts = {"distance": [50, 60], "certified": False}
    rows = steps(record({"seeds": 1, "starts": starts}, tmp_path))
    assert rows.outcome.tolist() == ["inadmissible"] * 5
    assert rows.a_v.isna().all()


def test_the_residual_comes_from_the_truth_under_noise(tmp_path):
    plants = [{"plant": "analytic", "options": {"noise": {"speed": 0.002}}}]
    starts = {"v": [0.2, 0.3]}
    disturbance = {"kind": "constant", "bound": [0.03, 0.01]}
    folder = record(rigged(plants=plants, starts=starts, disturbance=disturbance), tmp_path)
    assert np.allclose(steps(folder).query("k > 0")[["delta_v", "delta_omega"]].abs(), [0.03, 0.01])
    assert not folder.variants["analytic", ""].exact


def test_a_goal_relative_to_the_robot_fixes_the_start(tmp_path):
    campaign = rigged(
        trial={"goal": {"frame": "robot", "x": 4, "y": 3}}, starts={"certified": False}
    )
    first = steps(record(campaign, tmp_path)).query("k == 0")
    assert np.allclose(first[STATE], [5, np.arctan2(3, 4), 0, 0])


def test_starts_are_matched_and_certified_under_every_bundle_of_a_sweep(tmp_path, bundle):
    learned = dict(unpack_arrays(bundle.files["learned.npz"], "learned"))
    learned["member"] = learned["member"].copy()
    learned["member"][:, : learned["member"].shape[1] // 2] = False
    narrow = Bundle(bundle.files | {"learned.npz": pack_arrays(learned)})
    narrow.save(tmp_path / "narrow")
    campaign = {
        "seeds": 30,
        "horizon": 0.05,
        "sweep": {"bundle": ["reference", tmp_path / "narrow"]},
    }
    folder = record(campaign, tmp_path / "out")
    first = steps(folder).query("k == 0")
    assert (first.groupby("seed")[["x", "y", "theta"]].nunique() == 1).all().all()
    assert first.x.nunique() == 30
    for facts, expected in zip(folder.variants.values(), (bundle, narrow), strict=True):
        assert facts.bundle.digest == expected.digest
        answer = query(expected, first[STATE])
        assert (answer["candidate"] & answer["handoff_safe"]).all()
    (tmp_path / "narrow").rename(tmp_path / "gone")
    assert logs(record(folder.path / "campaign.toml", tmp_path / "again")) == logs(folder)


def test_overrides_change_the_gate_and_mark_the_variant(tmp_path, bundle):
    loose = {"repayment": 0.0, "min_residence": 9}
    plants = [{"plant": "analytic"}, {"plant": "analytic", "variant": "loose", "overrides": loose}]
    campaign = {"arms": ["gated"], "disturbance": {"kind": "greedy"}, "plants": plants}
    folder = record(campaign, tmp_path)
    plain, overridden = folder.variants.values()
    assert (plain.certified, plain.repayment) == (True, bundle.claims.repayment)
    assert (overridden.certified, overridden.repayment, overridden.min_residence) == (False, 0, 9)
    assert not plain.matched
    events = steps(folder).query("event != ''")
    events = events.assign(stay=events.k.diff(), repaid=events.entry_storage - events.storage)
    reentries = events.query("event == 'reentry'").groupby("variant")[["stay", "repaid"]].min()
    assert reentries.repaid["loose"] < bundle.claims.repayment - 1e-12 <= reentries.repaid[""]
    assert reentries.stay["loose"] >= 9
    assert replay(folder.path).episodes == 40


@pytest.mark.parametrize("kind", ["none", "uniform", "held", "gusts", "constant"])
@pytest.mark.parametrize("horizon", [0.05, 25.6, 300.0], ids=["a sample", "a stretch", "whole"])
def test_fast_forward_logs_what_the_runners_own_loop_does(tmp_path, monkeypatch, kind, horizon):
    campaign = {"bundle": "flawed", "seeds": 2, "horizon": horizon, "disturbance": {"kind": kind}}
    with monkeypatch.context() as patch:
        patch.delattr("plants.analytic.AnalyticPlant.step")
        fast = steps(record(campaign, tmp_path / "fast"))
    monkeypatch.setattr(
        "harness.runner.fast_forward", lambda _, arm, __, seen, *___: (arm.start, seen)
    )
    slow = steps(record(campaign, tmp_path / "slow"))
    pd.testing.assert_frame_equal(fast, slow, check_exact=True)
