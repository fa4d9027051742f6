"""The plant under the runner and the supervisor."""

import pandas as pd
import pytest

from harness.campaigns import write_logs
from plants.bullet.vehicle_spec import VehicleSpec
from plants.contract_checks import check_plant

KEYS = ["plant", "variant", "arm", "seed", "k"]


def steps(campaign, out, **given):
    write_logs(campaign, out, **given)
    return pd.read_parquet(out / "steps").sort_values(KEYS, ignore_index=True)


def bullet(variant, **options):
    return {"plant": "bullet", "variant": variant, "options": options}


@pytest.fixture(scope="module")
def terrain(tmp_path_factory):
    """The gated arm of the shipped campaign."""
    out = tmp_path_factory.mktemp("terrain") / "out"
    return steps("terrain", out, changes={"arms": ["gated"]}, workers=1)


@pytest.mark.parametrize(
    "options",
    [{}, {"terrain": "soft_soil", "feedback": "late", "noise": {"delay": 0.02, "speed": 0.002}}],
)
def test_the_plant_passes_the_contract_suite(options):
    assert check_plant("bullet", options)


def test_gated_reaches_the_goal_on_both_terrains_and_repays_every_debt(terrain, bundle):
    log = terrain[terrain.plant == "bullet"]
    ends = log.groupby(["variant", "seed"]).tail(1)
    assert ends.variant.value_counts().to_dict() == {"asphalt": 12, "soft_soil": 12}
    assert (ends.outcome == "goal").sum() >= 23
    reentries = log[log.event == "reentry"]
    assert len(reentries) > 0
    assert (reentries.storage <= reentries.entry_storage - bundle.claims.repayment).all()


def test_every_plant_has_the_same_starts_and_first_decisions(terrain):
    decided = ["v", "omega", "candidate", "authority", "a_v", "a_omega"]
    assert (terrain[terrain.k == 0].groupby("seed")[decided].nunique() == 1).all(axis=None)
    starts = terrain[terrain.k == 0].groupby("seed")[["x", "y", "theta", "v", "omega"]]
    assert (starts.size() == 3).all()
    assert (starts.max() - starts.min()).max().max() < 1e-6


def test_soil_slips_clearly_more_than_asphalt(terrain):
    # In a turn the two sides slip opposite ways on any ground; their mean cancels that.
    rims = VehicleSpec().wheel_radius * terrain.filter(like="wheel_speed_").mean(axis=1)
    pd.testing.assert_series_equal(terrain.v_slip, rims - terrain.true_v, check_names=False)
    lost = terrain.v_slip.abs().groupby(terrain.variant).mean()
    assert lost["soft_soil"] > 3 * lost["asphalt"]


def test_logs_are_bit_identical_whatever_the_order_and_the_workers(tmp_path):
    plants = [bullet("firm"), bullet("soil", terrain="soft_soil", noise={"position": 0.001})]
    lists = {"arms": ["gated", "grac"], "seeds": [0, 1, 2], "plants": plants}
    backwards = {key: values[::-1] for key, values in lists.items()}
    common = {"horizon": 1.5, "disturbance": {"kind": "uniform"}}
    one = steps(common | lists, tmp_path / "one", workers=1)
    two = steps(common | backwards, tmp_path / "two", workers=2)
    assert len(one) > 200
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_a_fault_ends_its_episode_and_the_campaign_goes_on(tmp_path):
    plants = [
        bullet("tall", robot={"centre_height": 9.0}, slope={"angle": 0.6}),
        bullet("wild", robot={"max_torque": 1e8}, gains={"wheel_p": 1e5}),
        bullet("sound"),
    ]
    campaign = {"arms": ["gated"], "seeds": 2, "horizon": 1.0, "plants": plants}
    ends = steps(campaign, tmp_path / "out", workers=1).query("outcome != ''").groupby("variant")
    assert ends.outcome.agg(list).to_dict() == {
        "sound": ["timeout"] * 2,
        "tall": ["fault"] * 2,
        "wild": ["fault"] * 2,
    }
    assert "diverged" in ends.reason.first()["wild"]
