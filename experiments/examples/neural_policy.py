"""Train a small network with Stable-Baselines3, freeze it, certify it and run it.

pip install ".[gym]" stable-baselines3
python -m experiments.examples.neural_policy logs/neural
"""

# mypy: disable-error-code="import-not-found"

import sys
from collections.abc import Callable
from pathlib import Path

import gymnasium
import numpy as np
from gymnasium.wrappers import TransformObservation, TransformReward
from numpy.typing import NDArray

import debtgate

States = NDArray[np.float64]

STEPS = 400_000
HOLD = 10  # samples. One sample changes too little for its action to be judged.


def features(states: States) -> NDArray[np.float32]:
    """What the network sees: numbers of about unit size, with no seam in the bearing."""
    d, e, v, omega = np.moveaxis(states, -1, 0)
    seen = d / 5 - 1, np.minimum(d, 2) - 1, np.cos(e), np.sin(e), 2 * v - 1, 3 * omega
    return np.stack(seen, axis=-1).astype(np.float32)


def make_environment() -> gymnasium.Env[NDArray[np.float32], np.int64]:
    plant = gymnasium.make("harness.environment:debtgate/Goal-v0", hold=HOLD)
    seen = gymnasium.spaces.Box(-2, 2, (6,), np.float32)
    return TransformReward(TransformObservation(plant, features, seen), lambda r: float(r) / 30)


def train(seed: int = 0) -> Callable[[States], NDArray[np.int64]]:
    """A function from (n, 4) states to n action numbers, learnt by PPO."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env

    torch.set_num_threads(1)
    model = PPO(
        "MlpPolicy",
        make_vec_env(make_environment, n_envs=32, seed=seed),
        learning_rate=lambda share_left: 2e-3 * share_left,
        n_steps=128,
        batch_size=512,
        n_epochs=6,
        ent_coef=0.01,
        seed=seed,
    ).learn(STEPS)
    return lambda states: model.predict(features(states), deterministic=True)[0]


def main(out: Path) -> None:
    frozen = debtgate.freeze(train(), "reference", batched=True)
    print(frozen.fidelity)
    claims = debtgate.build("reference", out / "bundle", frozen).bundle.claims
    print(f"The table is certified on {claims.learned_coverage:.1%} of the domain.")
    results = debtgate.run("ablation", out / "runs", changes={"bundle": str(out / "bundle")})
    print(results.text())


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "logs/neural"))
