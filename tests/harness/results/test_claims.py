"""A report says no more than is known."""

import json
import logging
import shutil

import pytest

from controllers.bundle import Bundle
from controllers.certificate import receipts
from harness.audit.caveats import UNCHECKED
from harness.campaigns import run
from harness.results import report
from tests.harness.audit.scripts import CLEAN, audited, episode

QUICK = {"seeds": 1, "figures": False, "mlflow": False}


def derived_text(results):
    files = [*results.folder.glob("tables/*"), results.folder / "report.html"]
    return "".join([results.text(all_tables=True), *(f.read_text("utf-8") for f in files)])


@pytest.fixture
def own(bundle, tmp_path):
    """A user's bundle, which claims more than is true."""
    claims = bundle.claims.model_dump() | {"handoff_coverage": 1.0}
    Bundle(bundle.files | {"claims.json": json.dumps(claims).encode()}).save(tmp_path / "own")
    return tmp_path / "own"


def test_an_unchecked_bundle_runs_but_is_never_called_certified(own, tmp_path):
    results = run("ablation", tmp_path / "out", changes={"bundle": own}, **QUICK)
    assert not results.episodes["certified"].any()
    assert not results.tables["outcomes"]["certified"].any()
    assert "Audit passed" not in derived_text(results)
    assert UNCHECKED in (results.folder / "tables/outcomes.tex").read_text()
    assert f"debtgate check {results.folder / 'bundle'}" in results.text()
    assert "ublished" not in derived_text(results)


def test_a_check_counts_once_it_has_passed_and_travels_with_the_folder(own, tmp_path, monkeypatch):
    early = run("ablation", tmp_path / "early", changes={"bundle": own}, **QUICK).folder
    with monkeypatch.context() as patch:
        patch.setattr(receipts, "has_passed_check", lambda bundle: True)
        assert report(early, figures=False).episodes["certified"].all()
        late = run("ablation", tmp_path / "late", changes={"bundle": own}, **QUICK).folder
    assert not report(early, figures=False).episodes["certified"].any()
    assert "Audit passed" in report(shutil.move(late, tmp_path / "sent"), figures=False).text()


def test_an_unchecked_bundle_is_still_held_to_its_claims(tmp_path):
    recoveries = "L8 R8 R7.5 L7.5 R7.5 R7 L7 R7 R6.5 L6.5 R6.5 R6 .25"
    results = audited(tmp_path, episode(recoveries), checked=False)
    assert any("recoveries in an episode: 4, above 3" in line for line in results.failures)


def test_starts_say_how_much_is_certified_and_what_was_drawn(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("debtgate"), "propagate", True)
    campaign = {"arms": ["grac"], "horizon": 0.05, "starts": {"distance": [9, 15]}}
    results = run(campaign, tmp_path, **QUICK | {"seeds": 30})
    row, drawn = results.tables["starts"].iloc[0], results.episodes["start_distance"]
    assert (row.drawn_distance_low, row.drawn_distance_high) == (drawn.min(), drawn.max())
    assert drawn.max() < 12 and 0.01 < row.certified_share < 0.5
    assert (
        f"{int(100 * row.certified_share)}% of those asked for at 9 to 15 m are in the certified "
        f"set; those drawn lie at {drawn.min():.1f} to {drawn.max():.1f} m"
    ) in results.text()
    assert "of the starts asked for at 9 to 15 m are certified" in caplog.text


@pytest.mark.parametrize(
    ("changes", "shown"),
    [
        ({}, True),
        ({"disturbance.scale": 0.5}, False),
        ({"starts.distance": [2, 3]}, False),
        ({"options.noise.position": 0.01}, False),
    ],
)
def test_the_papers_counts_stand_only_beside_its_ablation(tmp_path, changes, shown):
    results = run("ablation", tmp_path, changes=changes | {"horizon": 0.1}, **QUICK)
    assert ("ublished" in derived_text(results)) == shown
    if shown:
        assert results.tables["outcomes"]["published_goal"].tolist() == [20, 20, 0, 18, 20]


@pytest.mark.parametrize(("mass", "shown"), [(6000.0, True), (5000.0, False)])
def test_the_papers_trials_stand_only_beside_their_rehearsal(tmp_path, bundle, mass, shown):
    rows = episode(CLEAN, plant="robot", emulated=1.0, pose_age=0.04)
    plants = [{"plant": "robot", "options": {"robot": {"mass": mass}}}]
    keys = {"name": "field-rehearsal", "disturbance": {"kind": "held"}, "plants": plants}
    trials = audited(tmp_path, rows, bundle=bundle, **keys).tables["field_trials"]
    assert trials["trials"].tolist() == [1, 24][: 1 + shown]
