"""A log that contradicts itself or its arm's rule never passes."""

import math

import pytest

from harness.results import report
from tests.harness.audit.scripts import CLEAN, audited, episode, folder_of, noisy


@pytest.mark.parametrize(
    ("column", "row", "value", "words"),
    [
        ("storage", 3, 1.0, "'storage'"),
        ("storage", 1, math.nan, "'storage'"),
        ("candidate", 1, False, "'candidate'"),
        ("mode", 3, "A", "'mode'"),
        ("event", 2, "", "'event'"),
        ("event", 5, "reentry", "'event'"),
        ("entry_storage", 4, 9.0, "'entry_storage'"),
        ("decrease_margin", 2, 0.5, "'decrease_margin'"),
        ("cost_margin", 3, 0.5, "'cost_margin'"),
        ("delta_v", 1, 0.01, "'delta_v'"),
        ("delta_omega", 1, math.nan, "'delta_omega'"),
        ("k", 3, 4, "out of order"),
        ("x", 3, 0.0, "put the goal somewhere new"),
        ("authority", 3, "none", "nobody has authority"),
        ("authority", 6, "learned", "the last row has a command"),
        ("outcome", 6, "timeout", "contradicts the outcome"),
        ("outcome", 6, "", "no known outcome"),
        ("outcome", 2, "goal", "before the last row"),
    ],
)
def test_one_changed_cell_is_named(tmp_path, column, row, value, words):
    rows = episode(CLEAN)
    rows.loc[row, column] = value
    results = audited(tmp_path, rows, plants=[noisy()])
    assert f"at sample {row}, " in results.failures[0]
    assert words in results.failures[0]
    assert words in results.episodes["disagreement"][0]


@pytest.mark.parametrize(
    ("arm", "script", "words"),
    [
        ("gated", "L6 R5 R5 L4 .25", "after an accepted edge"),
        ("gated", "L5 R5 L4 .25", "before the minimum residence"),
        ("gated", "L9.5 L5 .25", "outside its certified set"),
        ("gated", "L5 L.25 .25", "goes on after goal entry"),
        ("irreversible", CLEAN, "the irreversible arm re-entered"),
        ("policy", CLEAN, "the policy arm switched"),
        ("grac", CLEAN, "the grac arm switched"),
    ],
)
def test_a_breach_of_the_switching_rule_is_named(tmp_path, arm, script, words):
    assert words in audited(tmp_path, episode(script, arm)).failures[0]


def test_a_goal_that_was_not_reached_is_caught(tmp_path):
    assert "contradicts" in audited(tmp_path, episode("L6 L5 4", outcome="goal")).failures[0]


def test_a_learned_command_must_be_the_policys(tmp_path):
    rows = episode(CLEAN)
    rows.loc[0, "a_v"], rows.loc[1, "delta_v"] = 0.25, -0.25
    assert "not the policy's" in audited(tmp_path, rows).failures[0]


def test_doctored_counters_cannot_hide_a_violation(tmp_path):
    rows = episode("L6 L5 R5.25 R5 L5 .25").assign(event="", entry_storage=99.0)
    rows.loc[4, "storage"] = 0.0
    row = audited(tmp_path, rows).episodes.iloc[0]
    assert row[["handoffs", "reentries", "debt_violations"]].tolist() == [1, 1, 1]


def test_a_doubled_episode_fails_and_counts_once(tmp_path):
    results = audited(tmp_path, episode(CLEAN), episode(CLEAN))
    assert len(results.episodes) == 1
    assert "logged twice" in results.failures[0]


def test_many_failures_are_cut_short(tmp_path):
    results = audited(tmp_path, *(episode(CLEAN, "policy", seed) for seed in range(23)))
    assert results.failures[20:] == ["and 3 more; see episodes.parquet"]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda part: part.write_bytes(part.read_bytes()[:-20]), "damaged"),
        (lambda part: episode(CLEAN).drop(columns="storage").to_parquet(part), "'storage'"),
        (lambda part: episode(CLEAN, d="far").to_parquet(part), "damaged"),
        (lambda part: episode(CLEAN, seed=None).to_parquet(part), "damaged"),
        (lambda part: episode(CLEAN, plant="moon").to_parquet(part), "another campaign"),
    ],
)
def test_an_unreadable_part_gets_one_line(tmp_path, cli, damage, words):
    folder = folder_of(tmp_path, [episode(CLEAN)])
    damage(folder / "steps" / "part-00000.parquet")
    ran = cli("report", folder)
    assert (ran.status, ran.err.count("\n")) == (2, 1)
    assert "part-00000.parquet" in ran.err and words in ran.err


def test_a_folder_with_no_episode_says_so(tmp_path):
    results = report(folder_of(tmp_path, []))
    assert "0 of the 1 planned" in results.text()
    assert "passed" not in results.text()
    assert results.episodes.empty
