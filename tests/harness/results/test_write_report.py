"""The report on logs from the real runner and supervisor."""

import shutil

import pandas as pd
import pytest

from harness.campaigns import write_logs
from harness.logfiles.folder import CampaignFolder
from harness.results import report
from tests.harness.rigs import logs, rigged, steps


@pytest.fixture(scope="module")
def ablation(tmp_path_factory):
    folder = write_logs("ablation", tmp_path_factory.mktemp("ablation") / "out", workers=1)
    return report(folder.path, figures=False)


def test_the_shipped_ablation_shows_what_the_paper_claims(ablation):
    assert ablation.failures == []
    assert ablation.episodes["assumptions_held"].fillna(False).all()
    outcomes, debts = (ablation.tables[n].set_index("arm") for n in ("outcomes", "debt_audit"))
    assert outcomes["goal"]["gated"] == 20
    assert outcomes["time_median"]["gated"] <= 0.55 * outcomes["time_median"]["grac"]
    assert debts["reentries"]["gated"] >= 5
    assert debts["debt_violations"]["gated"] == 0 < debts["debt_violations"]["ungated"]


def test_the_derived_counts_agree_with_the_supervisors(ablation):
    keys, rows = ["arm", "seed"], steps(ablation.folder)
    stored = pd.read_parquet(ablation.folder / "episodes.parquet").set_index(keys).sort_index()
    rows["handoffs"], rows["reentries"] = rows["event"] == "handoff", rows["event"] == "reentry"
    for count in ("handoffs", "reentries"):
        assert rows.groupby(keys)[count].sum().tolist() == stored[count].tolist()
    assert rows.groupby(keys).size().tolist() == stored["samples"].tolist()


def test_a_moved_folder_gives_the_same_files_and_keeps_its_logs(ablation, tmp_path, cli):
    moved = shutil.copytree(ablation.folder, tmp_path / "moved")
    shutil.rmtree(moved / "tables")
    (moved / "episodes.parquet").write_text("stale")
    ran = cli("report", moved, "--no-figures")
    assert (ran.status, ran.err) == (0, "")
    assert "Audit passed" in ran.out
    for file in filter(lambda path: path.is_file(), ablation.folder.rglob("*")):
        assert (moved / file.relative_to(ablation.folder)).read_bytes() == file.read_bytes()
    assert logs(moved) == logs(ablation.folder)


def test_a_folder_in_use_or_no_folder_at_all_is_refused(ablation, cli):
    with CampaignFolder(ablation.folder).lock():
        ran = cli("report", ablation.folder)
    assert (ran.status, "another debtgate process" in ran.err) == (2, True)
    assert cli("report", "nowhere").status == 2


@pytest.mark.parametrize(
    ("trouble", "outcome"), [("reset", "fault"), ("fault", "fault"), ("nan", "inadmissible")]
)
def test_episodes_that_end_badly_are_consistent(tmp_path, trouble, outcome):
    campaign = rigged({"trouble": trouble}, seeds=1, arms=["grac", "gated"])
    results = report(
        write_logs(campaign, tmp_path / "out", workers=1).path, figures=trouble != "fault"
    )
    assert results.failures == []
    assert results.episodes["outcome"].tolist() == [outcome] * 2
    assert results.episodes["reason"][0] in results.text()


def test_a_large_disturbance_refutes_the_assumptions_without_failing(tmp_path):
    folder = write_logs(
        "ablation", tmp_path, seeds=3, workers=1, changes={"disturbance.scale": 8.0}
    )
    results = report(folder.path, figures=False)
    assert results.failures == []
    assert not results.episodes["assumptions_held"].fillna(True).any()
