"""The shipped bundle passes in full, and forgeries with the right hashes do not."""

import json
import math

import pytest

from controllers.base.errors import CertificateError, InputError
from controllers.bundle import load_bundle
from controllers.certificate import receipts
from controllers.certificate.check import check
from controllers.grid import locate
from controllers.lookup import UNRANKED
from tests.controllers.forging import forge

A, D = 0, 1


def test_the_reference_passes_in_full_and_reaches_far_enough(cli, bundle):
    done = cli("check", "reference", "--json")
    found = json.loads(done.out)
    assert (done.status, found["valid"]) == (0, True)
    assert found["handoff_coverage"] >= 0.84
    assert found["learned_coverage"] >= 0.70
    assert found["reentry_coverage"] >= found["handoff_coverage"] / 2
    margin = found["repayment"] - found["debt_bound"]
    assert margin > 0
    assert found["max_recoveries"] == 1 + math.floor(found["max_storage"] / margin)
    assert sum(map(len, bundle.files.values())) < 4e6


def test_the_flawed_bundle_passes_in_full():
    assert check(load_bundle("flawed")).learned_coverage > 0.5


def test_the_shipped_record_lists_just_the_bundles_that_these_tests_check():
    names = "reference", "flawed", "field"
    lines = {tuple(line.split()) for line in receipts.SHIPPED_RECORD.read_text().splitlines()}
    assert lines == {(load_bundle(name).digest, name) for name in names}
    assert all(receipts.has_passed_check(load_bundle(name)) for name in names)


def test_a_receipt_is_for_the_code_that_ran(bundle, monkeypatch):
    other = forge(bundle, spec={"training": {"seed": 1}})

    def remembered(ran, asks):
        monkeypatch.setattr(receipts, "loaded_digest", lambda: ran)
        receipts.record_passed_check(other)
        monkeypatch.setattr(receipts, "_passed", set())
        monkeypatch.setattr(receipts, "loaded_digest", lambda: asks)
        return receipts.has_passed_check(other)

    assert not remembered(ran=None, asks="edited")
    assert not remembered(ran="first", asks="second")
    assert remembered(ran="first", asks="first")


def test_a_receipt_for_one_bundle_does_not_pass_another(bundle):
    receipts.record_passed_check(bundle)
    for _ in range(2):
        with pytest.raises(CertificateError, match="repayment above debt"):
            receipts.require_checked(forge(bundle, claims={"repayment": 0.1}))


def bin_at(bundle, *state):
    return locate(bundle.tables.storage.grid, state)


def node(bundle, value, *state):
    return {"edits": [("storage.npz", "values", bin_at(bundle, *state), value)]}


def rank(bundle, mode, value, *state):
    return {"edits": [("recovery.npz", "rank", (mode, *locate(bundle.tables.cells, state)), value)]}


def learned(bundle, *state):
    assert not bundle.tables.learned[bin_at(bundle, *state)]
    return {"edits": [("learned.npz", "member", bin_at(bundle, *state), True)]}


def action(bundle, value, *state):
    assert bundle.tables.learned[bin_at(bundle, *state)]
    return {"edits": [("policy.npz", "actions", bin_at(bundle, *state), value)]}


FORGERIES = {
    "a learned bin at the rim": ("learned clauses", lambda b: learned(b, 9.99, 3.1, 0.9, 0.0)),
    "a learned bin too fast to stop": (
        "learned clauses",
        lambda b: learned(b, 0.55, 0.0, 0.7, 0.0),
    ),
    "a learned bin in the goal": ("learned set", lambda b: learned(b, 0.3, 0.0, 0.05, 0.0)),
    "no learned bin": (
        "non-vacuity of D_L",
        lambda b: {"edits": [("learned.npz", "member", ..., 0)]},
    ),
    "an action past top speed": (
        "learned domain",
        lambda b: action(b, (0.5, 0), 6.0, 0.0, 0.99, 0.0),
    ),
    "an action past the limit": ("actions", lambda b: action(b, (0.6, 0), 5.0, 0.0, 0.5, 0.0)),
    "a NaN action": ("actions", lambda b: action(b, math.nan, 5.0, 0.0, 0.5, 0.0)),
    "a NaN node": ("storage", lambda b: node(b, math.nan, 5.0, 1.0, 0.5, 0.0)),
    "a negative node": ("storage", lambda b: node(b, -1e-9, 5.0, 1.0, 0.5, 0.0)),
    "a node at zero": ("goal clause", lambda b: node(b, 0.0, 5.0, 1.0, 0.5, 0.0)),
    "a raised node": ("debt bound", lambda b: node(b, 11.0, 2.0, 0.0, 0.3, 0.0)),
    "a node on the goal": ("storage zero on the goal", lambda b: node(b, 1e-9, 0.3, 1.0, 0.1, 0.0)),
    "a node on the seam": ("storage seam", lambda b: node(b, 7.0, 5.0, -3.14, 0.5, 0.0)),
    "a lowered debt bound": (
        "debt bound",
        lambda b: {"claims": {"debt_bound": b.claims.debt_bound - 2e-4}},
    ),
    "repayment equal to debt": (
        "repayment above debt",
        lambda b: {"claims": {"repayment": b.claims.debt_bound}},
    ),
    "a lowered rank": ("falling ranks", lambda b: rank(b, D, 20, 5.0, 0.0, 0.3, 0.0)),
    "rank 0 far away": ("ranks", lambda b: rank(b, D, 0, 5.0, 0.0, 0.3, 0.0)),
    "driving backwards": ("ranks", lambda b: rank(b, D, 900, 5.0, 3.0, 0.3, 0.0)),
    "a cell that overshoots": ("tube", lambda b: rank(b, D, 40, 0.3, 0.0, 0.9, 0.0)),
    "a cell that swings out": ("mode order", lambda b: rank(b, D, 40, 5.0, 0.58, 0.3, -0.49)),
    "a gain": ("tube|mode order|falling ranks", lambda b: {"spec": {"grac": {"k_d": 0.2}}}),
    "a larger disturbance": (
        "learned clauses|debt bound|tube|falling ranks",
        lambda b: {"spec": {"model": {"disturbance_omega": 0.06}}},
    ),
    "a fall lost in rounding": ("monitor", lambda b: {"spec": {"monitor": {"nu": 1e-20}}}),
    "a larger domain": ("partition", lambda b: {"spec": {"domain": {"d_max": 11.0}}}),
    "a smaller goal": ("partition", lambda b: {"spec": {"goal": {"d": 0.49}}}),
    "a NaN edge": ("partition", lambda b: {"edits": [("recovery.npz", "v", 3, math.nan)]}),
    "a bin cut into no parts": (
        "partition",
        lambda b: {"edits": [("learned.npz", "parts", ..., 0)]},
    ),
    "a cell cut into no parts": (
        "partition",
        lambda b: {"edits": [("recovery.npz", "parts", ..., 0)]},
    ),
    "no alignment": (
        "non-vacuity of Omega_A",
        lambda b: {"edits": [("recovery.npz", "rank", A, UNRANKED)]},
    ),
    "another specification": (
        "binding",
        lambda b: {"spec": {"monitor": {"nu": 1e-4}}, "rebind": False},
    ),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forged_reference_is_refused_by_the_right_obligation(bundle, name):
    obligation, changes = FORGERIES[name]
    with pytest.raises(CertificateError, match=f"obligation '({obligation})' fails"):
        check(forge(bundle, **changes(bundle)))


def test_a_claim_that_is_not_a_number_is_refused(bundle):
    with pytest.raises(InputError, match="'debt_bound': should be a finite number"):
        forge(bundle, claims={"debt_bound": math.nan})


def test_the_command_names_obligation_and_cell_and_exits_1(cli, bundle):
    forge(bundle, **learned(bundle, 9.99, 3.1, 0.9, 0.0)).save("forged")
    done, cell = cli("check", "forged", "--json"), bin_at(bundle, 9.99, 3.1, 0.9, 0.0)
    assert (done.status, json.loads(done.out)["valid"]) == (1, False)
    assert f"error: obligation 'learned clauses' fails: cell {cell} (d in [" in done.err
