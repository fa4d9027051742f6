import logging
import pickle

import numpy as np
import pandas as pd
import pytest

from controllers.base.errors import InputError
from controllers.certificate.search.partition import policy_bins
from controllers.grid import AXES, cell_centres, locate
from controllers.learning.training import action_set
from controllers.learning.user_policy import FrozenPolicy, adopt_policy, freeze, load_policy
from tests.controllers.forging import small


@pytest.fixture(scope="module")
def spec(spec):
    return small(spec)


@pytest.fixture(scope="module")
def q(spec):
    return np.random.default_rng(0).normal(size=(*policy_bins(spec).shape, 9))


def test_every_form_of_a_table_gives_the_same_policy(spec, q, tmp_path):
    actions = action_set(spec)[q.argmax(axis=-1)]
    np.save(tmp_path / "q.npy", q)
    np.save(tmp_path / "numbers.npy", q.argmax(axis=-1))
    np.save(tmp_path / "pairs.npy", actions.astype(np.float32))
    np.savez(tmp_path / "own.npz", q=q[..., ::-1], action_set=action_set(spec)[::-1])
    rows = np.concatenate([cell_centres(policy_bins(spec)), actions], axis=-1).reshape(-1, 6)
    sheet = pd.DataFrame(rows, columns=[*AXES, "a_v", "a_omega"]).sample(frac=1, random_state=0)
    sheet.to_csv(tmp_path / "plain.csv")
    sheet.to_csv(tmp_path / "excel.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    load_policy(tmp_path / "q.npy", spec).save(tmp_path / "frozen.npz")
    for path in tmp_path.iterdir():
        assert np.array_equal(adopt_policy(load_policy(path, spec), spec)[1], actions), path.name


def test_a_callable_is_asked_at_the_centre_of_each_bin(spec):
    def steer(state):
        return np.stack([0 * state[..., 0], 0.3 * np.sign(state[..., 1])], axis=-1)

    one, many = freeze(steer, spec), freeze(steer, spec, batched=True)
    numbered = freeze(lambda state: 5 if state[1] > 0 else 3, spec)
    assert np.array_equal(one.actions, many.actions)
    assert np.array_equal(one.actions, numbered.actions)
    assert one.actions[locate(policy_bins(spec), (1.0, -2.0, 0.0, 0.0))].tolist() == [0, -0.3]


def test_a_policy_on_its_own_grid_acts_the_same_on_the_certified_one(spec):
    rng = np.random.default_rng(1)
    edges = [np.linspace(low, high, 6) for low, high in ((0, 2), (-4, 4), (-0.3, 0.6), (-1, 1))]
    policy = FrozenPolicy(edges, rng.uniform(-0.5, 0.5, (5, 5, 5, 5, 2)))
    refined, actions = adopt_policy(policy, spec)
    bins = policy_bins(refined)
    for state in rng.uniform(*np.array(list(spec.limits.values())).T, (2000, 4)):
        theirs = tuple(np.digitize(x, axis) - 1 for x, axis in zip(state, edges, strict=True))
        assert actions[locate(bins, tuple(state))].tolist() == policy.actions[theirs].tolist()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda q: q[1:], "the table has shape"),
        (lambda q: np.where(q > 3, np.nan, q), "no NaN"),
        (lambda q: q.argmax(axis=-1) + 1, "action numbers run from 0 to 8; got 9"),
        (lambda q: q[..., :2], "is outside 'model.a_v'"),
        (lambda q: q.astype(object), "holds a Python object.*a numeric array is needed"),
        (lambda q: q.astype("U4"), "should hold numbers"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(spec, q, tmp_path, spoil, message):
    np.save(tmp_path / "p.npy", spoil(q))
    with pytest.raises(InputError, match=f"p.npy: .*{message}"):
        adopt_policy(load_policy(tmp_path / "p.npy", spec), spec)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pickle.dumps([1]), "a pickle is never loaded"),
        (b"MATLAB 5.0 MAT-file \0\0", "a MATLAB file; a policy is read from .*npz.*CSV"),
        (b"PK\3\4\0\0archive/data.pkl", "a PyTorch file; a policy is read from"),
        (b"d,e,v,omega,a_v,a_omega\n1,0,0,0,0,0\n", "no row gives an action for bin"),
        (b"d,e,v,omega,a_v,a_omega\n1,0,0,0,0,0\n1,0,0,0,0.3,0\n", "lines 2 and 3 give one bin"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(spec, tmp_path, data, message):
    (tmp_path / "p").write_bytes(data)
    with pytest.raises(InputError, match=message):
        load_policy(tmp_path / "p", spec)


@pytest.mark.parametrize(
    ("axis", "edges", "warning"),
    [
        ("e", np.radians([-180, -60, -10, 10, 60, 180]), None),
        ("e", [-180, -60, -10, 10, 60, 180], "4 of the 5 bins of 'e' cannot be reached"),
        ("e", [0, np.pi, 2 * np.pi], "but e runs from −π to π rad"),
        ("e", [0, 1, 3], "the outermost bins of 'e' must stand in for half"),
        ("d", [0, 50, 100, 160], "2 of the 3 bins of 'd' cannot be reached"),
        ("omega", [-1, 1], "every bin gets the action [-0.3, -0.3]"),
    ],
)
def test_edges_in_another_unit_or_range_are_pointed_out(
    spec, tmp_path, monkeypatch, axis, edges, warning
):
    said = []
    monkeypatch.setattr(logging.getLogger("debtgate"), "warning", lambda t, *a: said.append(t % a))
    axes = dict.fromkeys(AXES, (-9, 9)) | {axis: edges}
    numbers = np.arange(len(edges) - 1).reshape([len(own) - 1 for own in axes.values()])
    np.savez(tmp_path / "p.npz", actions=numbers, **axes)
    adopt_policy(load_policy(tmp_path / "p.npz", spec), spec)
    assert warning in said[0] if warning else said == []


def test_a_table_too_large_to_hold_as_actions_is_refused(spec, tmp_path):
    axes = dict.fromkeys(AXES, np.linspace(-1, 1, 51))
    np.savez_compressed(tmp_path / "p.npz", actions=np.zeros((50,) * 4, np.int8), **axes)
    with pytest.raises(InputError, match="6,250,000 bins are past the limit of 4,000,000"):
        load_policy(tmp_path / "p.npz", spec)


def test_freezing_says_how_far_the_table_is_from_the_policy(spec, q):
    bins, actions = policy_bins(spec), action_set(spec)[q.argmax(axis=-1)]
    same = freeze(lambda state: actions[locate(bins, tuple(state))], spec).fidelity
    assert (same.same_action, same.mean_difference) == (1, (0, 0))
    assert same.goals[0] == same.goals[1]

    def pursue(states):
        d, e, v, omega = states.T
        wanted = 0.2 * d * np.maximum(np.cos(e), 0) ** 2, np.clip(0.8 * e, -0.3, 0.3)
        return np.clip(2 * (np.transpose(wanted) - np.c_[v, omega]), -0.3, 0.3)

    centres = np.unique(cell_centres(bins)[..., 0])

    def idle_at_the_centres(states):
        return pursue(states) * ~np.isin(states[:, :1], centres)

    unlike = freeze(idle_at_the_centres, spec, batched=True).fidelity
    assert (unlike.same_action, unlike.goals) == (0, (50, 0))
    assert "in 50 of 50 runs (median " in str(unlike)
    assert str(unlike).endswith("the table in 0 of 50 runs.")


def test_a_callable_that_knows_only_the_centres_is_still_frozen(spec, q):
    frozen = freeze(lambda states: q.reshape(-1, 9), spec, batched=True)
    assert (frozen.fidelity, frozen.actions.shape[:4]) == (None, q.shape[:4])
    with pytest.raises(InputError, match="policy: should be a callable; got 3"):
        freeze(3, spec)
