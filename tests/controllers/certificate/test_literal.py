import numpy as np
import pytest

from controllers.base.config import dump_table
from controllers.certificate.literal import literal_route
from controllers.grid import axes_of, locate
from controllers.sets import in_goal
from controllers.spec import load_spec, spec_constants
from tests.controllers import exact
from tests.controllers.forging import small


@pytest.fixture(scope="module")
def gentle():
    spec = load_spec("gentle")
    return spec, literal_route(spec)


def test_the_witnesses_close_on_the_gentle_specification(gentle):
    _, route = gentle
    assert not route.failure
    assert all(w.ultimate < w.level < w.floor for w in route.witnesses.values())


def lyapunov(spec, state, mode, estimate, truth):
    g, (d, e, v, _), (_, z_d, z_e) = spec.grac, state, exact.errors(spec, state)
    along = v * v if mode == exact.A else g.k_0d * d * d + z_d * z_d
    misfits = zip(estimate, truth, (g.gamma_d, g.gamma_e), strict=True)
    misfit = sum((a - b) * (a - b) / gamma for a, b, gamma in misfits)
    return (along + g.k_0e * e * e + z_e * z_e + misfit) / 2


@pytest.mark.parametrize("mode", [exact.A, exact.D])
def test_exact_samples_stay_in_the_fixed_point_and_dissipate(gentle, mode):
    (spec, route), rng, dissipated = gentle, np.random.default_rng(mode), 0
    witness, largest = route.witnesses[mode], (spec.grac.estimate_max_d, spec.grac.estimate_max_e)
    for cell in rng.choice(np.argwhere(route.retained[mode]), 300):
        spans = zip(axes_of(route.cells), cell, strict=True)
        state = [rng.uniform(axis[i], axis[i + 1]) for axis, i in spans]
        estimate, truth = (rng.integers(2, size=(2, 2)) * largest).tolist()
        command, adapted = exact.grac(spec, state, mode, estimate)
        after = exact.flow(state, command, exact.switching(spec, rng))[-1]
        point, next_mode = tuple(map(float, after)), exact.hysteresis(spec, after[1], mode)
        assert next_mode >= mode
        assert (
            in_goal(spec_constants(spec), point)
            or route.retained[next_mode][locate(route.cells, point)]
        )
        if next_mode == mode:
            before = lyapunov(spec, state, mode, estimate, truth)
            change = lyapunov(spec, after, mode, adapted, truth) - before
            assert change <= witness.residual - witness.rate * before
            assert before >= witness.floor
            dissipated += 1
    assert dissipated > 100


def test_the_route_says_how_it_fails_on_the_heavy_robot(cli, spec, tmp_path):
    (tmp_path / "heavy.toml").write_text(dump_table(small(spec)))
    done = cli("literal", "heavy.toml")
    assert done.status == 1
    assert "no L lies between" in done.out
    assert "the one-sample fixed point is empty" in done.err
