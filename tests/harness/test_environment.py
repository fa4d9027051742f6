import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from controllers.base.errors import InputError
from controllers.model import successor
from tests.controllers.forging import changed


def make(**options):
    return gymnasium.make("harness.environment:debtgate/Goal-v0", **options).unwrapped


@pytest.fixture
def env():
    return make()


@pytest.mark.filterwarnings("error")
def test_the_environment_passes_gymnasiums_checker(env):
    check_env(env)
    assert env.action_space.n == 9


def test_the_shipped_policy_reaches_the_goal_in_it(env, bundle):
    (_, info), terminated, truncated = env.reset(seed=0, options={"state": (5, 1, 0, 0)}), 0, 0
    while not (terminated or truncated):
        action = env.actions.tolist().index(bundle.tables.actions[info["bin"]].tolist())
        _, reward, terminated, truncated, info = env.step(action)
    assert info["goal"]
    assert reward == pytest.approx(30, abs=0.1)


def test_leaving_the_domain_ends_the_episode_with_the_penalty(env):
    env.reset(seed=0, options={"state": (5, 0, 1, 0)})
    observation, reward, terminated, _, info = env.step(7)
    assert (terminated, info["goal"], observation in env.observation_space) == (True, False, True)
    assert reward == pytest.approx(-30, abs=0.1)


def test_unknown_options_and_actions_are_refused(env):
    with pytest.raises(InputError, match="only a 'state'"):
        env.reset(options={"start": (5, 0, 0, 0)})
    with pytest.raises(InputError, match="expected 0 to 8"):
        env.step(9)
    with pytest.raises(InputError, match="hold: should be"):
        make(hold=0)


@pytest.mark.filterwarnings("error")
def test_it_draws_the_robot_when_asked_as_stable_baselines_asks():
    env = make(render_mode="rgb_array")
    env.reset(options={"state": (5, 0, 0, 0)})
    rows, columns = np.nonzero((env.render() == (0, 0, 128)).all(axis=2))
    assert (rows.mean(), columns.mean()) == pytest.approx((200, 105), abs=2)


@pytest.mark.parametrize(("start", "samples"), [((5, 1, 0, 0), 10), ((5, 0, 0.95, 0), 4)])
def test_a_held_step_is_its_samples_up_to_the_end_of_the_episode(start, samples):
    single, held = make(), make(hold=10)
    for env in single, held:
        env.reset(seed=3, options={"state": start})
    steps, (state, reward, terminated, *_) = [single.step(7) for _ in range(samples)], held.step(7)
    assert (state.tolist(), terminated) == (steps[-1][0].tolist(), samples < 10)
    assert reward == pytest.approx(sum(step[1] for step in steps))


def test_under_a_field_table_the_pose_departs_from_the_model(spec):
    calm = changed(spec, model={"disturbance_v": 1e-9, "disturbance_omega": 1e-9})
    start, departures = (5.0, 0.2, 0.5, 0.0), []
    for specification in calm, "field":
        env = make(specification=specification, hold=20)
        env.reset(seed=0, options={"state": start})
        a_v, a_omega = env.actions[4].tolist()
        departures.append(abs(env.step(4)[0] - successor(start, a_v, a_omega, 1.0))[0])
    assert departures[0] < 1e-6
    assert departures[1] > 0.01
