import json
import shutil

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from controllers.base.errors import InputError
from controllers.query import query
from harness.campaigns import run
from harness.logfiles.folder import CampaignFolder
from tests.harness.rigs import logs, record, rigged, saved, steps


@pytest.fixture(scope="module")
def ablation(tmp_path_factory):
    return run("ablation", tmp_path_factory.mktemp("ablation"), figures=False, mlflow=False)


@pytest.fixture
def copy(ablation, tmp_path):
    return shutil.copytree(ablation.folder, tmp_path / "moved")


def test_arms_share_certified_starts_and_disturbances(ablation, bundle):
    rows = steps(ablation.folder)
    first = rows.query("k == 0")
    assert first.d.between(3, 8).all() and not first[["v", "omega"]].any().any()
    assert (first.groupby("seed")[["x", "y", "theta"]].nunique() == 1).all().all()
    answer = query(bundle, first[["d", "e", "v", "omega"]])
    assert (answer["candidate"] & answer["handoff_safe"]).all()
    residuals = rows.query("k > 0").groupby(["seed", "k"])[["delta_v", "delta_omega"]]
    assert (residuals.max() - residuals.min()).max().max() < 1e-12
    assert rows.delta_v.abs().max() == pytest.approx(bundle.spec.model.disturbance_v, rel=0.01)


def test_nulls_stand_where_the_format_says(ablation, spec):
    table = pq.read_table(ablation.folder / "steps")
    rows, null = table.to_pandas(), lambda name: table[name].is_null().to_numpy()
    last = (rows.k.shift(-1, fill_value=0) == 0).to_numpy()
    for mask in (rows.outcome != "", rows.authority == "none", null("a_v")):
        assert np.array_equal(mask, last)
    assert np.array_equal(null("delta_v"), rows.k == 0)
    assert np.array_equal(~null("decrease_margin"), rows.authority.shift() == "learned")
    assert np.allclose(rows.t, rows.k * spec.model.sample_period)


def test_a_rerun_and_the_folders_own_campaign_give_the_same_bytes(ablation, copy, tmp_path):
    assert logs(record("ablation", tmp_path / "rerun")) == logs(ablation.folder)
    assert logs(record(copy / "campaign.toml", tmp_path / "own")) == logs(ablation.folder)


def test_more_seeds_leave_the_first_ones_as_they_were(ablation, tmp_path):
    few = steps(record("ablation", tmp_path, seeds=2))
    pd.testing.assert_frame_equal(few, steps(ablation.folder).query("seed < 2"))


def test_the_manifest_says_what_made_the_logs(ablation, bundle):
    manifest = json.loads((ablation.folder / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["episodes"]) == (1, 100)
    assert manifest["packages"]["pyarrow"] == pa.__version__
    assert manifest["bundles"]["bundle"]["sha256"] == bundle.hashes


def test_the_shipped_sweep_leaves_the_bound_where_it_says(tmp_path):
    results = run("sweep", tmp_path, seeds=2, figures=False, mlflow=False)
    held = (
        results.episodes.query("arm == 'gated'").groupby("variant", observed=True).assumptions_held
    )
    within = {
        key[1]: facts.within_bound for key, facts in CampaignFolder(tmp_path).variants.items()
    }
    assert list(within.values()) == [True, True, True, False, False]
    assert held.all().to_dict() == within


def test_a_sweep_of_ranges_and_tables_is_reported(tmp_path):
    sweep = {"starts.distance": [[3, 4], [5, 6]], "disturbance": [{"kind": "held"}]}
    results = run({"seeds": 1, "sweep": sweep}, tmp_path, figures=False, mlflow=False)
    near, far = steps(tmp_path).query("k == 0 and arm == 'gated'").d
    assert 3 < near < 4 < 5 < far < 6
    assert len(results.tables["outcomes"]) == 10


def test_the_command_prints_tables_and_keeps_its_folder_under_logs(cli, tmp_path):
    saved(tmp_path / "c.toml", rigged(name="../[bold]up"))
    result = cli("run", "c.toml", "--no-mlflow", "--workers", 1)
    assert result.status == 0
    assert "gated" in result.out and "2/2 episodes, 0:00:00 left" in result.err
    assert [path.name for path in (tmp_path / "logs").iterdir()] == ["bold_up"]


def test_a_changed_campaign_gets_a_default_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, changed, again = (record(rigged(), seeds=seeds).path for seeds in (1, 2, 2))
    assert first != changed == again
    assert (steps(first).seed.nunique(), steps(changed).seed.nunique()) == (1, 2)


def test_replay_accepts_a_moved_folder(cli, copy):
    result = cli("replay", copy)
    assert (result.status, result.out) == (
        0,
        f"All {len(steps(copy)):,} decisions in 100 episodes match the log.\n",
    )


def test_a_lost_part_is_noticed_and_made_again(cli, ablation, copy):
    (copy / "steps/part-00002.parquet").unlink()
    assert "holds only 83 of its campaign's 100 episodes" in cli("replay", copy).err
    assert f"run {copy / 'campaign.toml'} --out {copy}" in cli("run", copy).err
    assert logs(record(copy / "campaign.toml", copy)) == logs(ablation.folder)


def rewrite(part, change):
    table = pq.read_table(part)
    pq.write_table(pa.Table.from_pandas(change(table.to_pandas()), table.schema), part)


@pytest.mark.parametrize(
    ("column", "value"), [("a_v", 0.123), ("a_v", np.nan), ("authority", "recovery"), ("d", 9.9)]
)
def test_replay_names_the_first_decision_that_differs(cli, copy, column, value):
    def forge(rows):
        rows.loc[[7, 30], column] = value
        return rows

    rewrite(copy / "steps/part-00000.parquet", forge)
    result = cli("replay", copy)
    assert result.status == 1
    assert "part-00000.parquet: analytic, policy, seed 0: at sample 7, " in result.err


@pytest.mark.parametrize(
    ("forge", "message"),
    [
        (lambda rows: rows.drop(index=5), "sample 5 is missing"),
        (lambda rows: rows.replace({"outcome": {"goal": "timeout"}}), "is at the goal"),
    ],
)
def test_replay_notices_a_lost_row_or_a_false_outcome(cli, copy, forge, message):
    rewrite(copy / "steps/part-00000.parquet", forge)
    result = cli("replay", copy)
    assert result.status == 1 and message in result.err


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("manifest.json", lambda data: data[:50]),
        ("manifest.json", lambda data: b"[]"),
        (
            "manifest.json",
            lambda data: data.replace(b'"format_version": 1', b'"format_version": 2'),
        ),
        ("manifest.json", lambda data: data.replace(b'"exact"', b'"other"')),
        ("campaign.toml", lambda data: data.replace(b"scale = 1.0", b"scale = 0.5")),
        ("bundle/policy.npz", lambda data: data[:-1]),
        ("steps/part-00001.parquet", lambda data: data[:1000]),
    ],
)
def test_a_damaged_folder_is_named_in_one_line(cli, copy, name, damage):
    (copy / name).write_bytes(damage((copy / name).read_bytes()))
    result = cli("replay", copy)
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert name in result.err


def test_a_folder_of_something_else_is_not_a_campaign(tmp_path):
    with pytest.raises(InputError, match="not a campaign's folder"):
        CampaignFolder(tmp_path)
