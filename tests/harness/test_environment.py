import gymnasium
import pytest
from gymnasium.utils.env_checker import check_env

from controllers.base.errors import InputError


@pytest.fixture
def env():
    return gymnasium.make("harness.environment:debtgate/Goal-v0").unwrapped


@pytest.mark.filterwarnings("error")
def test_the_environment_passes_gymnasiums_checker(env):
    check_env(env)
    assert env.action_space.n == 9


def test_the_shipped_policy_reaches_the_goal_in_it(env, bundle):
    (_, info), terminated, truncated = env.reset(seed=0, options={"state": (5, 1, 0, 0)}), 0, 0
    while not (terminated or truncated):
        action = env.actions.tolist().index(bundle.law.actions[info["bin"]].tolist())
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
