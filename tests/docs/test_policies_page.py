"""The examples on the page about users' policies run."""

import re
from pathlib import Path

import numpy as np
from gymnasium.vector import SyncVectorEnv

from controllers.learning.user_policy import load_policy
from experiments.examples import neural_policy

PAGE = (Path(__file__).parents[2] / "docs/policies.md").read_text(encoding="utf-8")


def test_the_examples_run_and_print_what_the_page_quotes(tmp_path, monkeypatch, capsys, spec):
    monkeypatch.chdir(tmp_path)
    for code in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(code, {})
    quoted = " ".join(re.findall(r"(?m)^> (.*)$", PAGE))
    assert quoted.startswith("The table gives")
    assert quoted in capsys.readouterr().out
    assert abs(load_policy(tmp_path / "pursue.npz", spec).actions).max() == 0.3


def test_the_networks_environment_shows_it_what_freezing_will():
    environments = SyncVectorEnv([neural_policy.make_environment] * 2)
    start = np.array([9.0, -3.0, 0.9, -0.4])
    seen, _ = environments.reset(seed=0, options={"state": start})
    assert np.array_equal(seen, neural_policy.features(np.array([start, start])))
    assert environments.step(np.array([0, 8]))[0] in environments.observation_space
