"""Outcomes, comparisons, the model audit and field tables, on logs whose answers are known."""

import math

import pandas as pd
import pytest

from harness.audit.caveats import EMULATED, OUTSIDE, UNDECLARED, abridge_names
from tests.harness.audit.scripts import CLEAN, audited, episode, noisy, toy
from tests.harness.rigs import RIG, VEHICLE

ROBOT = {"plant": "robot", "options": {"address": "tcp://127.0.0.1:5599"}}  # Never opened.
FAST, SLOW, STUCK = "L3 .25", "L5 L4 L3 .25", "L5 L4 3"


def test_outcomes_and_paired_differences(tmp_path):
    scripts = {"gated": [FAST, FAST, FAST, FAST], "policy": [SLOW, FAST, STUCK]}
    episodes = [episode(s, arm, seed) for arm in scripts for seed, s in enumerate(scripts[arm])]
    results = audited(tmp_path, *reversed(episodes), arms=["policy", "gated"])
    policy = results.tables["outcomes"].iloc[0]
    assert policy[["arm", "episodes", "goal", "timeout"]].tolist() == ["policy", 3, 2, 1]
    assert policy[["time_median", "goal_low"]].tolist() == pytest.approx([0.1, 0.2077], abs=1e-4)
    pair = results.tables["paired_arms"].iloc[0]
    assert pair[["arm", "against", "pairs", "both_goal"]].tolist() == ["gated", "policy", 3, 2]
    assert pair[["goal_difference", "time_difference"]].tolist() == pytest.approx([1 / 3, -0.05])
    assert results.tables["stops"][["outcome", "first_seed"]].iloc[0].tolist() == ["timeout", 2]
    assert "not matched" not in results.text(all_tables=True)


def test_arms_under_an_adversary_are_marked_as_not_matched(tmp_path):
    episodes = episode(FAST), episode(FAST, "policy")
    results = audited(tmp_path, *episodes, disturbance={"kind": "greedy", "bound": 0.01})
    assert not results.tables["paired_arms"]["matched"].any()
    assert "not matched" in results.text(all_tables=True)


def test_plants_are_paired_by_seed_and_matched_only_on_the_same_starts(tmp_path):
    plants = [{"plant": "analytic", "variant": name} for name in "abc"]
    plants[2]["starts"] = {"distance": [4.0, 5.0]}
    scripts = zip("abc", (FAST, SLOW, SLOW), strict=True)
    results = audited(tmp_path, *(episode(s, variant=v) for v, s in scripts), plants=plants)
    table = results.tables["paired_plants"]
    assert (table["variant"] + table["against_variant"]).tolist() == ["ba", "ca", "cb"]
    assert table["matched"].tolist() == [True, False, False]
    assert table["time_difference"].tolist() == pytest.approx([0.1, 0.1, 0])


def resting(**columns):
    """Five edges on which the model predicts no motion at all."""
    return episode("R3 " * 5 + "3", "grac", **columns)


@pytest.mark.parametrize(
    ("columns", "error", "largest", "refuted_by"),
    [
        ({"v_lateral": [0, 0, -0.1, 0, 0, 0]}, "lateral_slip", 0.1, "lateral slip"),
        ({"true_x": -3.03, "true_y": 0.04}, "estimation_position", 0.05, "position estimation"),
        ({"true_theta": math.tau - 0.1}, "estimation_heading", 0.1, "heading estimation"),
        ({"true_y": [0, 0, 0, 0.01, 0.01, 0.01]}, "prediction_position", 0.01, "one-step position"),
        ({"v_ref": 0.2}, "tracking_v", 0.2, None),
        ({"v_slip": -0.2}, "wheel_spin", 0.2, None),
        (
            {"slip_fl": 0.5, "slip_rl": 0.5, "slip_fr": -0.3, "slip_rr": -0.3},
            "wheel_slip",
            0.4,
            None,
        ),
    ],
)
def test_each_error_is_measured_and_may_refute(tmp_path, columns, error, largest, refuted_by):
    results = audited(tmp_path, resting(**columns), bundle=toy(disturbance=0.05), plants=[noisy()])
    assert results.tables["model_audit"][f"{error}_max"][0] == pytest.approx(largest)
    row = results.episodes.iloc[0]
    if refuted_by:
        assert refuted_by in row["refuted_by"] and not row["assumptions_held"]
    else:
        assert row["assumptions_held"] is pd.NA


def test_a_residual_past_the_bound_refutes_even_the_analytic_plant(tmp_path):
    rows = resting()
    rows.loc[:4, "a_v"] = [0.05, 0, -0.06, 0, 0]
    rows["delta_v"] = -rows["a_v"].shift()
    results = audited(tmp_path, rows, bundle=toy(disturbance=0.05))
    audit = results.tables["model_audit"].iloc[0]
    assert audit[["samples", "inside_share", "delta_v_max"]].tolist() == [5, 0.8, 0.06]
    assert (results.failures, results.episodes["assumptions_held"].tolist()) == ([], [False])


def test_a_disturbance_set_past_the_bound_never_establishes_the_assumptions(tmp_path):
    disturbance = {"kind": "held", "scale": 1.5}
    results = audited(tmp_path, resting(), bundle=toy(disturbance=0.05), disturbance=disturbance)
    assert results.episodes["assumptions_held"].isna().all()
    assert "neither refuted nor established" in results.text()


def test_an_uncertified_start_is_outside_the_assumptions(tmp_path):
    results = audited(tmp_path, episode("11", outcome="inadmissible"))
    assert (results.failures, results.episodes["refuted_by"][0]) == ([], "uncertified start")


def test_every_output_says_that_the_assumptions_were_refuted(tmp_path):
    results = audited(tmp_path, episode(CLEAN, v_lateral=0.1), episode(CLEAN, "ungated"))
    files = [*(results.folder / "tables").iterdir(), results.folder / "report.html"]
    texts = [f.read_text().replace("&#39;", "'") for f in files]
    assert len(texts) > 15
    for text in (results.text(), *texts):
        assert OUTSIDE in text
        assert "guarantee" not in text.lower()


def test_each_plant_is_named_with_what_refuted_it(tmp_path):
    results = audited(
        tmp_path,
        episode(CLEAN, variant="a", v_lateral=0.1),
        episode("11", variant="b", outcome="inadmissible"),
        plants=[noisy("a"), noisy("b")],
    )
    assert "On analytic a: refuted by lateral slip." in results.text()
    assert "On analytic b: refuted by uncertified start." in results.text()
    assert f"On analytic a and analytic b: {OUTSIDE}." in results.text()


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("a", "a"),
        ("abcd", "a, b, c and d"),
        ("abcdef", "a, b, c, d and 2 more"),
        (["x=1, y=2", "b", "c"], "x=1, y=2; b and c"),
    ],
)
def test_names_are_listed_as_in_a_sentence(names, words):
    assert abridge_names(list(names)) == words


@pytest.mark.parametrize(
    ("plant", "columns", "vehicle", "shown", "caveat"),
    [
        (ROBOT, {"emulated": 0.0, "true_v": 0.0}, "real", "real", ""),  # With motion capture.
        (ROBOT, {"emulated": 1.0}, "emulated", "simulated", EMULATED),
        (ROBOT, {"true_v": 0.0}, "not recorded", "not recorded", UNDECLARED),  # An older log.
        ({"plant": "robot"}, {"pose_age": 0.1}, "emulated", "simulated", EMULATED),
        ({"plant": RIG, "options": VEHICLE}, {"true_v": 0.0}, "real", "real", ""),
        ({"plant": RIG}, {"pose_age": 0.1}, "simulated", "simulated", ""),
    ],
)
def test_a_vehicle_is_what_plant_and_node_declare(tmp_path, plant, columns, vehicle, shown, caveat):
    rows = episode(CLEAN, plant=plant["plant"], **columns)
    results = audited(tmp_path, rows, plants=[plant])
    assert results.episodes["vehicle"].tolist() == [vehicle]
    assert results.tables["field_trials"]["vehicle"].tolist() == [shown]
    said = [words for words in (EMULATED, UNDECLARED) if words in results.text()]
    assert said == ([caveat] if caveat else [])
    assert ": 1 episode, " in results.text()


def test_field_tables_count_every_attempt_by_terrain(tmp_path):
    plants = [noisy(name) | {"trial": {"terrain": name}} for name in ("road", "mud")]
    link = {"round_trip": 0.002, "pose_age": 0.04, "wall_time": 1.8e9, "operator": "A. N."}
    results = audited(
        tmp_path,
        episode(STUCK, outcome="interrupted", variant="road", missed_deadline=[0, 1, 0], **link),
        episode(CLEAN, variant="road", attempt=1, missed_deadline=0, **link),
        episode("L3 R3 R3 .25", variant="mud", missed_deadline=0, **link),
        plants=plants,
    )
    table = results.tables["field_trials"]
    assert table[["terrain", "trials", "recoveries", "reentries"]].to_numpy().tolist() == [
        ["road", 2, 1, 1],
        ["mud", 1, 1, 0],
        ["all", 3, 2, 1],
    ]
    assert table["vehicle"].tolist() == ["simulated"] * 3
    timing = results.tables["timing"].iloc[0]
    assert timing[["missed_deadlines", "commands", "round_trip_max"]].tolist() == [1, 8, 0.002]
    log = results.tables["trial_log"].iloc[0]
    assert log[["began", "operator"]].tolist() == ["2027-01-15T08:00:00+00:00", "A. N."]
    assert results.tables["paired_plants"]["both_goal"].tolist() == [1]
