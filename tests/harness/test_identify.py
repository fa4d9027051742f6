import numpy as np
import pytest
from scipy.optimize import minimize

from controllers.base.errors import InputError
from controllers.field_monitor import FieldRun, bound_values
from controllers.learning.field_fit import covers, fit_bounds
from controllers.spec import load_spec
from harness import api
from harness.identify import TOGETHER
from tests.controllers.field_specs import SOIL
from tests.controllers.test_field_monitor import COMMAND, T, allowed, played
from tests.harness.rigs import record, steps

KEYS, TYPICAL = list(SOIL), np.array(list(SOIL.values()))


def analytic(out, scale, **keys):
    plant = {"plant": "analytic", "options": {"field": {"drift": scale, "jitter": scale}}}
    return record({"bundle": "field", "arms": ["gated"], "plants": [plant]} | keys, out).path


@pytest.fixture(scope="module")
def driven(tmp_path_factory):
    """Logs made under a bundle that knows nothing of the field model."""
    plants = [{"plant": "bullet", "sweep": {"options": {"terrain": ["asphalt", "soft_soil"]}}}]
    campaign = {"arms": ["gated"], "seeds": 5, "plants": ["analytic", *plants]}
    return record(campaign, tmp_path_factory.mktemp("driven")).path


def test_the_fit_is_the_shortest_set_of_bounds_that_covers_every_stretch():
    rng = np.random.default_rng(1)
    shares = rng.uniform(0, 2, (25, 2)), rng.uniform(-0.3, 0.3, (26, 2))
    states = played(*shares, start=(3.0, 0.7, 0.3, -0.2))
    run = FieldRun(states, np.tile(COMMAND, (26, 1)), T)
    total, (first, last) = run.residuals[:, :2].cumsum(axis=0), np.triu_indices(26, 1)

    def room(x):
        keys = dict(zip(KEYS, x * TYPICAL, strict=True))
        w, n = np.transpose([allowed(state, keys) for state in states], (1, 0, 2))
        drift = w.cumsum(axis=0) - w
        spare = drift[last] - drift[first] + n[first] + n[last] - abs(total[last] - total[first])
        return 100 * spare.ravel()

    best = minimize(lambda x: x @ x, np.full(9, 2.0), constraints={"type": "ineq", "fun": room})
    found = fit_bounds([run], TYPICAL, np.zeros(9)).bounds
    assert best.success and found / TYPICAL == pytest.approx(best.x, abs=0.01)
    assert covers(found, run) and not covers(0.99 * found, run)


def test_bounds_fitted_to_some_seeds_cover_others_and_exceed_no_known_ones(tmp_path):
    truth = bound_values(load_spec("field"))[:9]
    found = api.identify(analytic(tmp_path / "fit", 0.5, seeds=20))
    fitted = bound_values(found.spec)[:9]
    assert (fitted <= truth).all()
    assert np.linalg.norm(fitted / truth) < np.linalg.norm(np.full(9, 0.5 * found.margin))
    fresh = steps(analytic(tmp_path / "fresh", 0.5, seeds=list(range(100, 120))))
    runs = [
        FieldRun(rows[["d", "e", "v", "omega"]].to_numpy(), rows[["a_v", "a_omega"]].to_numpy(), T)
        for _, rows in fresh.groupby("seed")
    ]
    assert sum(covers(fitted, run) for run in runs) >= 19
    assert not any(covers(fitted / 2, run) for run in runs)


def test_the_command_fits_each_terrain_and_writes_a_specification(cli, tmp_path, driven):
    done = cli("identify", driven, "--out", "new/soil.toml", "--margin", 1.5)
    found, written = api.identify(driven, margin=1.5), load_spec(tmp_path / "new/soil.toml")
    assert (done.status, written) == (0, found.spec)
    assert written.model_copy(update={"field": load_spec("field").field}) == load_spec("field")
    table = found.bounds
    assert table.episodes.to_dict() == {"asphalt": 5, "soft soil": 5, TOGETHER: 10}
    assert dict(written.field) == table.loc[TOGETHER, KEYS].to_dict()
    assert table.across_lever["soft soil"] > table.across_lever["asphalt"]
    for words in ("soft soil", "1.5 times", "Left out analytic: its log has no v_ref"):
        assert words in done.out
    for _, rows in steps(driven).query("plant == 'bullet'").groupby(["variant", "seed"]):
        states, commands = rows[["d", "e", "v_ref", "omega_ref"]], rows[["a_v", "a_omega"]]
        run = FieldRun(states.to_numpy(), commands.to_numpy(), T)
        assert covers(bound_values(written)[:9] / 1.499, run)


def test_a_bound_that_no_motion_tested_is_named_and_not_lowered(tmp_path):
    ahead = {"bearing": [0.0, 0.01]}
    found = api.identify(analytic(tmp_path, 0.1, seeds=4, arms=["grac"], starts=ahead))
    assert {"across_lever", "across_share", "turn_share"} <= set(found.unexercised)
    assert "turn_rest" not in found.unexercised
    given = load_spec("field").field
    assert found.spec.field.turn_share == given.turn_share
    assert found.spec.field.turn_rest < given.turn_rest / 2
    assert "Not exercised: turn_share" in found.text()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"seeds": 3}, "too few logs: 3 episodes"),
        ({"seeds": 9, "horizon": 2.0}, "9 episodes and 18 s"),
        ({"seeds": 9, "bundle": "reference", "plants": ["analytic"]}, "0 episodes.*no v_ref"),
    ],
)
def test_too_few_logs_are_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        api.identify(analytic(tmp_path / "logs", 1.0, **keys), out=tmp_path / "out.toml")
    assert not (tmp_path / "out.toml").exists()


def test_bad_arguments_are_named_and_nothing_is_overwritten(cli, tmp_path, driven, spec):
    (tmp_path / "mine.toml").write_text("kept")
    for words, cause in [
        ((driven, "--out", "mine.toml"), "already exists"),
        ((driven, "--out", "new.toml", "--margin", "nan"), "a factor from 1 to 10"),
        ((tmp_path, "--out", "new.toml"), "not a campaign's folder"),
    ]:
        done = cli("identify", *words)
        assert done.status == 2 and cause in done.err
    assert (tmp_path / "mine.toml").read_text() == "kept"
    slower = spec.model_copy(update={"model": spec.model.model_copy(update={"sample_period": 0.1})})
    with pytest.raises(InputError, match=r"sampled every 0\.05 s"):
        api.identify(driven, slower)
