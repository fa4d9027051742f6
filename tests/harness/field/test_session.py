import io
import re

import pandas as pd
import pytest

from controllers.base.errors import CertificateError, DebtgateError, InputError
from harness.field import console, preflight
from harness.field.session import FieldOptions
from harness.planning.resolve import resolve_campaign
from harness.results import report
from tests.harness.rigs import (
    FIELD,
    RIG,
    ROOT,
    VEHICLE,
    Rig,
    endings,
    lines,
    logs,
    record,
    rigged,
    saved,
    steps,
)

REQUIRE_CHECKED = "controllers.certificate.receipts.require_checked"


@pytest.fixture(autouse=True)
def checked(monkeypatch):
    bundles = []
    monkeypatch.setattr(REQUIRE_CHECKED, bundles.append)
    return bundles


@pytest.fixture
def diary(tmp_path):
    return tmp_path / "diary"


def answering(*answers, **options):
    left = list(answers)
    return FieldOptions(confirm=lambda question: left.pop(0), **options)


def moved(diary):
    return any(line.startswith("step") for line in lines(diary))


def test_a_trial_moves_only_after_its_preflight_and_the_operators_word(
    tmp_path, diary, checked, bundle
):
    def confirm(question):
        assert [line.split()[0] for line in lines(diary)] == ["preflight", "reset", "stop"]
        assert [b.digest for b in checked] == [bundle.digest]
        return "go"

    campaign = rigged(VEHICLE | {"diary": str(diary)}, seeds=1, trial={"site": "quarry"})
    folder = record(campaign, tmp_path / "out", field=FieldOptions(confirm=confirm))
    assert lines(diary)[3].startswith("reset") and lines(diary)[-1] == "stop"
    rows, facts = steps(folder), folder.variants[RIG, ""]
    assert (rows.decision_time > 0).all() and rows.wall_time.is_monotonic_increasing
    assert (facts.physical, facts.matched, facts.trial) == (True, False, {"site": "quarry"})


def test_trials_go_on_another_day_under_another_operator(tmp_path):
    campaign = rigged(VEHICLE, seeds=4, trial={"operator": "A", "notes": "dry"})
    monday = logs(record(campaign, tmp_path, field=answering("go", "skip", "go", "quit")))
    folder = record(campaign, tmp_path, field=answering("go", "go", operator="B"))
    assert monday.items() <= logs(folder).items()
    assert endings(folder)[["seed", "attempt", "operator", "notes"]].to_numpy().tolist() == [
        [0, 0, "A", "dry"],
        [2, 0, "A", "dry"],
        [1, 0, "B", "dry"],
        [3, 0, "B", "dry"],
    ]


def test_a_fault_is_tried_again_only_when_asked_and_both_attempts_stay(tmp_path):
    campaign = rigged(FIELD | {"trouble": "fault"})
    assert logs(record(campaign, tmp_path)) == logs(record(campaign, tmp_path))
    folder = record(campaign, tmp_path, field=FieldOptions(retry=True))
    assert endings(folder)[["seed", "attempt", "outcome"]].to_numpy().tolist() == [
        [0, 0, "fault"],
        [1, 0, "timeout"],
        [0, 1, "fault"],
    ]


def test_trials_and_simulations_share_a_campaign_and_resume_apart(tmp_path):
    campaign = rigged(plants=[{"plant": RIG, "options": FIELD}, {"plant": "analytic"}])
    record(campaign, tmp_path).parts()[0].unlink()
    last = endings(record(campaign, tmp_path))
    assert last.plant.tolist() == ["analytic", "analytic", RIG, RIG]
    assert last.decision_time.isna().tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    "risk", [{"arms": ["gated", "policy"]}, {"arms": ["ungated"]}, {"overrides": {"repayment": 0}}]
)
def test_a_vehicle_needs_an_override_to_run_without_the_guarantee(tmp_path, risk):
    campaign, out = rigged(VEHICLE, **risk), tmp_path / "out"
    with pytest.raises(InputError, match="--allow-uncertified"):
        record(campaign, out, field=answering("go"))
    assert not out.exists()
    allowed = answering("go", "quit", allow_uncertified=True)
    assert len(record(campaign, out, field=allowed).parts()) == 1


@pytest.mark.parametrize(
    ("options", "goal", "cause"),
    [
        ({"trouble": "preflight"}, None, "no link"),
        ({"trouble": "reset"}, None, "no pose"),
        ({}, {"frame": "map", "x": 40, "y": 0}, "not certified: the goal is 40.00 m away"),
        ({}, {"frame": "map", "x": 0.1, "y": 0}, "already at the goal"),
    ],
)
def test_go_after_a_failed_preflight_only_checks_again(tmp_path, diary, options, goal, cause):
    campaign = rigged(VEHICLE | options | {"diary": str(diary)}, trial={"goal": goal})
    with pytest.raises(DebtgateError, match=f"pre-flight failed: .*{cause}"):
        record(campaign, tmp_path / "out", field=answering("go", "quit"))
    assert lines(diary).count("preflight") == 2
    assert not moved(diary) and not logs(tmp_path / "out")


def test_a_bundle_that_fails_its_check_never_reaches_the_vehicle(tmp_path, diary, monkeypatch):
    def reject(bundle):
        raise CertificateError("a rank does not fall")

    monkeypatch.setattr(REQUIRE_CHECKED, reject)
    with pytest.raises(CertificateError):
        record(rigged(VEHICLE | {"diary": str(diary)}), tmp_path / "out", field=answering("go"))
    assert not lines(diary)


def test_a_trial_does_not_start_on_a_nearly_full_disk(tmp_path, diary, monkeypatch):
    monkeypatch.setattr(preflight, "free_space", lambda folder: preflight.RESERVE)
    with pytest.raises(DebtgateError, match="too full for a trial"):
        record(rigged(FIELD | {"diary": str(diary)}), tmp_path / "out")
    assert not moved(diary)


@pytest.mark.parametrize(
    ("typed", "answer"),
    [(" GO \r\n", "go"), ("\nwhat\nn\n", "skip"), ("q\n", "quit"), ("\n\n", "quit"), ("", "quit")],
)
def test_only_a_clear_word_is_an_answer(monkeypatch, typed, answer):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    assert console.ask_operator("Ready?") == answer


def test_with_nobody_at_the_keyboard_nothing_moves(cli, tmp_path, diary, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    campaign = saved(tmp_path / "c.toml", rigged(VEHICLE | {"diary": str(diary)}))
    result = cli("run", campaign, "--no-mlflow")
    assert result.status == 0
    for check in ("disk", "bundle", "code", "link", "start"):
        assert f"ok  {check}: " in result.err
    assert not moved(diary)


def test_the_operators_word_does_not_hold_for_a_start_that_has_since_changed(
    tmp_path, diary, monkeypatch
):
    asked, seen = [], Rig.seen

    def confirm(question):
        asked.append(question)
        monkeypatch.setattr(Rig, "seen", lambda plant: (seen(plant)[0] + 0.5, *seen(plant)[1:]))
        return "go" if len(asked) == 1 else "quit"

    campaign = rigged(VEHICLE | {"diary": str(diary)})
    with pytest.raises(DebtgateError, match=r"the start has changed by 0\.50 m"):
        record(campaign, tmp_path / "out", field=FieldOptions(confirm=confirm))
    assert not moved(diary) and not logs(tmp_path / "out")


def test_a_vehicle_beside_a_simulation_is_marked_as_not_matched(tmp_path):
    plants = [{"plant": "analytic"}, {"plant": RIG, "options": VEHICLE}]
    record(rigged(plants=plants, seeds=1), tmp_path, field=answering("go"))
    assert "Not matched" in report(tmp_path, figures=False).text()
    table = pd.read_csv(tmp_path / "tables/side_by_side.csv")
    assert dict(zip(table.plant, table.matched, strict=True)) == {"analytic": True, RIG: False}


def test_the_plan_in_the_manual_is_valid(tmp_path):
    text = (ROOT / "docs/field-trials.md").read_text(encoding="utf-8")
    (tmp_path / "plan.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1])
    assert resolve_campaign(tmp_path / "plan.toml").episodes == 24
