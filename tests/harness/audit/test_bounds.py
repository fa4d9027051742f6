"""Doctored logs that each break one bound, beside the nearest log that does not."""

import pytest

from harness.audit.bounds import BOUNDS, tally_bounds
from harness.audit.switching import derive_switching
from harness.logfiles.folder import CampaignFolder
from harness.logfiles.step_reader import scan_episodes
from tests.harness.audit.scripts import CLEAN, audited, episode, folder_of, noisy, toy

CASES = {
    "debt": (CLEAN, "L6 L5 R5.2501 R5 L4.5 .25"),
    "recoveries": (
        "L7 R7 R7 L6 R6 R6 L5 R5 R5 L4 .25",
        "L8 R8 R8 L7 R7 R7 L6 R6 R6 L5 R5 R5 L4 .25",
    ),
    "recovery_duration": ("L3 " + "R3 " * 12 + ".25", "L3 " + "R3 " * 13 + ".25"),
    "reentry_duration": ("L5 " + "R5 " * 8 + "L4 .25", "L5 " + "R5 " * 9 + "L4 .25"),
    "reentry_order": ("L3.9 R3.9 R3.9 .25", "L4 R4 R4 .25"),
    "mode_order": ("L3 R3 R3@0.59 R2 .25@1", "L3 R3 R3@0.6 R2 .25"),
}


def broken(results):
    table = results.tables["bounds"]
    return set(table.loc[table["broken"] > 0, "bound"])


@pytest.mark.parametrize("bound", CASES)
def test_a_log_at_the_limit_passes(tmp_path, bound):
    results = audited(tmp_path, episode(CASES[bound][0]))
    assert (results.failures, broken(results)) == ([], set())
    assert results.tables["bounds"]["checked"].sum() > 0


@pytest.mark.parametrize("bound", CASES)
def test_a_log_past_the_limit_fails_on_that_bound_alone(tmp_path, cli, bound):
    results = audited(tmp_path, episode(CASES[bound][1]))
    assert broken(results) == {bound}
    assert [BOUNDS[bound] in failure for failure in results.failures] == [True]
    row = results.episodes.iloc[0]
    assert (row["broken_bounds"], row["debt_violations"], row["assumptions_held"]) == (1, 0, True)
    ran = cli("report", results.folder, "--no-figures")
    assert ran.status == 1
    assert "Audit FAILED" in ran.out and BOUNDS[bound] in ran.err


@pytest.mark.parametrize("bound", CASES)
def test_where_the_assumptions_are_not_known_a_broken_bound_refutes_them(tmp_path, bound):
    scripts = [episode(script, seed=seed) for seed, script in enumerate(CASES[bound])]
    results = audited(tmp_path, *scripts, plants=[noisy()])
    assert results.failures == []
    assert results.episodes["assumptions_held"].isna().tolist() == [True, False]
    assert results.episodes["refuted_by"].tolist() == ["", "broken bound"]


@pytest.mark.parametrize(("start", "expected"), [(4.5, set()), (4.51, {"learned_cost"})])
def test_the_cost_of_the_last_learned_interval(tmp_path, start, expected):
    results = audited(tmp_path, episode(f"L{start} .25", beta=0.25), bundle=toy(beta=0.25))
    assert broken(results) == expected
    assert len(results.failures) == len(expected)


@pytest.mark.parametrize(("samples", "expected"), [(5, set()), (6, {"learned_duration"})])
def test_the_duration_of_a_learned_interval(tmp_path, samples, expected):
    """V = 0.5 and ν = 0.125 allow 5 samples. Only a monitor that is ignored can take longer."""
    results = audited(tmp_path, episode("L1 " * samples + ".25"))
    assert broken(results) == expected
    assert "kept authority after a rejected edge" in results.failures[0]


def test_leaving_the_domain_breaks_the_theorem_but_not_the_unsupervised_policy(tmp_path):
    results = audited(
        tmp_path, *(episode("L6 L5 11", arm, outcome="inadmissible") for arm in ("policy", "gated"))
    )
    assert broken(results) == {"admissible"}
    assert results.episodes["broken_bounds"].tolist() == [0, 1]
    assert len(results.failures) == 1


UNPAID = "L6 L5 R5.25 R5 L4.7501 R5.0001 R5 L4 .25"


def test_an_unpaid_reentry_fails_the_gated_arm_on_any_plant(tmp_path, cli):
    folder = folder_of(tmp_path, [episode(UNPAID)], plants=[noisy()])
    ran = cli("report", folder, "--no-figures")
    assert ran.status == 1
    assert "debt violation: 1 of 2 re-entries" in ran.err


def test_an_unpaid_reentry_lets_entry_storage_fall_too_little(tmp_path):
    results = audited(tmp_path, episode(UNPAID))
    assert broken(results) == {"cycle"}
    assert len(results.failures) == 2


def test_the_ungated_arm_is_measured_against_the_gate_and_passes(tmp_path):
    results = audited(tmp_path, episode(UNPAID, "ungated"))
    assert (results.failures, broken(results)) == ([], {"cycle"})
    row = results.episodes.iloc[0]
    assert (row["debt_violations"], row["broken_bounds"], row["assumptions_held"]) == (1, 0, True)


def test_the_ungated_arm_is_held_to_the_debt_bound(tmp_path):
    assert len(audited(tmp_path, episode(CASES["debt"][1], "ungated")).failures) == 1


def test_an_overridden_gate_is_audited_at_its_own_repayment_and_marked(tmp_path):
    results = audited(tmp_path, episode(UNPAID), overrides={"repayment": 0.125})
    assert results.failures == []
    assert results.episodes[["debt_violations", "certified"]].iloc[0].tolist() == [0, False]
    assert "uncertified" in results.text()
    assert "certificate's assumptions held" not in results.text()
    assert "published_goal" not in results.tables["outcomes"]


def test_the_tables_show_the_worst_case(tmp_path):
    results = audited(tmp_path, episode("L6 L5 R5.125 R5 L4 .25"), episode(CLEAN, seed=1))
    debt = results.tables["bounds"].set_index("bound").loc["debt"]
    assert debt[["checked", "broken", "observed", "limit"]].tolist() == [2, 0, 0.25, 0.25]
    audit = results.tables["debt_audit"].iloc[0]
    assert audit[["handoffs", "reentries", "largest_debt"]].tolist() == [2, 2, 0.25]


def test_a_recovery_from_the_start_is_no_handoff(tmp_path):
    results = audited(tmp_path, episode("R9.5 R9.25 L8.5 .25"))
    assert results.failures == []
    row = results.episodes.iloc[0]
    assert row[["handoffs", "recoveries", "reentries", "samples"]].tolist() == [0, 1, 1, 4]
    assert row["time_to_goal"] == pytest.approx(0.15)


@pytest.mark.parametrize(("field", "tested"), [(None, True), ("some bounds", False)])
def test_the_mode_order_is_claimed_only_under_the_papers_model(tmp_path, field, tested):
    folder = CampaignFolder(folder_of(tmp_path, [episode("R5 R4@0.7 R3 .25", "grac")]))
    ((_, log),) = scan_episodes(folder.parts())
    bundle = folder.variants[log.key.setup].bundle
    switching = derive_switching(log, bundle)
    bundle.spec = bundle.spec.model_copy(update={"field": field})
    tallies = dict(tally_bounds(log, switching, bundle, 0.5, overridden=False))
    assert [name for name, tally in tallies.items() if tally.broken] == ["mode_order"] * tested
