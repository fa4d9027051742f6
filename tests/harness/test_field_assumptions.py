"""The field model's test, live in a trial and afterwards in the audit."""

import numpy as np
import pandas as pd
import pytest

from controllers.field_monitor import CAUSES
from harness import api
from plants.analytic import AnalyticPlant
from plants.contract import PlantFault, Traits, observe
from tests.harness.rigs import steps

DISTANCE = CAUSES[-2]
STOPS = []


class Shoved(AnalyticPlant):
    """The model with no drift or jitter, and one trouble at sample `at`."""

    class Options(AnalyticPlant.Options):
        repeatable: bool = True
        trouble: str = "shove"
        at: int = 5

    def __init__(self, spec, options):
        super().__init__(spec, options)
        self.traits = Traits(repeatable=options.repeatable)

    def reset(self, episode):
        seen, self._errors = super().reset(episode), None
        return seen

    def step(self, a_v, a_omega):
        x, y, theta, d, _, v, omega = seen = super().step(a_v, a_omega)
        if self._k != self.options.at:
            return seen
        if self.options.trouble == "fault":
            raise PlantFault("pose lost")
        further = 1 + 0.15 / d if self.options.trouble == "shove" else np.nan
        self._truth = observe((further * x, further * y, theta, v, omega))
        return self._truth

    def stop(self):
        STOPS.append(getattr(self, "_k", None))


def run(out, plant=f"{__name__}:Shoved", options=None, **keys):
    campaign = {"bundle": "field", "arms": ["gated"], "seeds": 1, "horizon": 0.5} | keys
    campaign["plants"] = [{"plant": plant, "options": options or {}}]
    return api.run(campaign, out, workers=1, mlflow=False, figures=False)


@pytest.mark.parametrize(
    ("repeatable", "trial", "outcome", "commands"),
    [
        (False, {}, "fault", 5),
        (False, {"go_on_uncertified": True}, "timeout", 10),
        (True, {}, "timeout", 10),
    ],
    ids=["trial", "trial that goes on", "simulation"],
)
def test_a_breach_stops_a_trial_and_marks_every_run(tmp_path, repeatable, trial, outcome, commands):
    results = run(tmp_path, options={"repeatable": repeatable}, trial=trial)
    (episode,), rows = results.episodes.itertuples(), steps(tmp_path)
    assert (episode.outcome, rows.a_v.count(), STOPS[-1]) == (outcome, commands, commands)
    assert (f"at sample 5 (0.25 s): {DISTANCE}" in episode.reason) == (outcome == "fault")
    assert (episode.assumptions_held, episode.refuted_by) == (False, DISTANCE)
    assert (episode.breach_sample, episode.breach_x, episode.edges_inside) == (5, rows.x[5], 4)
    assert 1 < episode.bounds_used < episode.used_position_jitter < 4
    assert episode.used_disturbance_v == 0
    breach = results.tables["field_breaches"].iloc[0]
    assert (breach["sample"], breach["y"], breach["cause"]) == (5, rows.y[5], DISTANCE)
    assert "gated seed 0 broke it at sample 5 (0.25 s)" in (tmp_path / "report.html").read_text()
    assert not results.failures and api.replay(tmp_path).episodes == 1


@pytest.mark.parametrize(
    ("options", "refuted_by"),
    [
        ({"at": 11}, ""),
        ({"at": 10}, DISTANCE),
        ({"trouble": "nan"}, "state not finite, broken bound"),
        ({"trouble": "fault"}, "plant fault"),
    ],
    ids=["none", "last row", "nan", "fault"],
)
def test_the_log_of_a_plant_with_no_ground_truth_decides(tmp_path, options, refuted_by):
    (episode,) = run(tmp_path, options=options).episodes.itertuples()
    assert (episode.assumptions_held, episode.refuted_by) == (not refuted_by, refuted_by)


def test_on_sloping_ice_the_summary_says_where_the_assumptions_broke(tmp_path):
    hillside = {"terrain": "ice", "slope": {"angle": 0.06}}
    results = run(tmp_path, "bullet", hillside, seeds=2, horizon=10.0)
    assert not results.episodes.assumptions_held.any() and not results.failures
    first = results.episodes.iloc[0]
    said = " ".join(results.text().split())
    assert f"seed 0 broke it at sample {first.breach_sample:.0f} " in said
    assert f"at x {first.breach_x:.2f} m and y {first.breach_y:.2f} m" in said


@pytest.mark.parametrize("jitter_time", [0.05, 1.0])
def test_the_analytic_plant_plays_up_to_its_bounds_and_the_theorem_holds(tmp_path, jitter_time):
    options, pushed = {"field": {"jitter_time": jitter_time}}, {"kind": "gusts"}
    results = run(tmp_path, "analytic", options, seeds=12, horizon=300.0, disturbance=pushed)
    episodes = results.episodes
    assert episodes.assumptions_held.all() and not results.failures
    assert (episodes.outcome == "goal").all()
    assert (results.tables["field_bounds"].filter(regex="jitter|disturbance") == 1).all(axis=None)
    summary = results.tables["field_assumptions"].iloc[0]
    commanded = steps(tmp_path).query("authority != 'none'")
    assert summary["learned_share"] == pytest.approx((commanded.authority == "learned").mean())
    assert summary[["episodes_held", "goal_where_held", "bounds_used_max"]].tolist() == [12, 12, 1]


@pytest.mark.parametrize("played", [{"drift": 2.0}, {"jitter": 2.0}])
def test_the_analytic_plant_beyond_its_bounds_is_refuted(tmp_path, played):
    episodes = run(tmp_path, "analytic", {"field": played}, seeds=4, horizon=30.0).episodes
    assert not episodes.assumptions_held.any()
    assert episodes.bounds_used.between(1.01, 2.1).all()


def test_the_shipped_campaign_is_certified_on_every_plant(tmp_path):
    quick = {"workers": 1, "mlflow": False, "figures": False}
    results = api.run("field-certified", tmp_path, seeds=1, changes={"arms": ["gated"]}, **quick)
    episodes, rows = results.episodes, steps(tmp_path)
    assert episodes.plant.tolist() == ["analytic", "bullet", "bullet", "robot", "robot"]
    assert episodes.assumptions_held.all() and (episodes.outcome == "goal").all()
    assert not results.failures
    vehicles = rows[rows.plant != "analytic"]
    pd.testing.assert_series_equal(vehicles.v, vehicles.v_ref, check_names=False)
    assert (vehicles.v - vehicles.true_v).abs().max() > 0.02
    assert vehicles[["delta_v", "delta_omega"]].abs().max(axis=None) < 1e-9
