from controllers.certificate.falsifier import falsify
from controllers.grid import AXES
from tests.controllers.forging import forge


def test_no_counterexample_is_found_and_the_debt_bound_is_within_twice_the_worst_seen(bundle):
    hunt = falsify(bundle, 10_000)
    assert (hunt.counterexamples, hunt.first) == (0, "")
    assert hunt.worst_debt <= bundle.claims.debt_bound <= 2 * hunt.worst_debt


def test_one_is_found_when_the_disturbance_is_far_past_the_bound(cli):
    done = cli("falsify", "reference", "--runs", 400, "--scale", 4)
    assert done.status == 1
    assert f"from ({', '.join(AXES)})" in done.err


def test_false_claims_are_found_by_sampling_too(bundle):
    assert "debt bound" in falsify(forge(bundle, claims={"debt_bound": 0.02}), 400).first
    ranks = bundle.tables.ranks
    halved = [("recovery.npz", "rank", ..., ranks - ranks // 2 * (ranks < 65535))]
    assert "recovery time" in falsify(forge(bundle, edits=halved), 400).first


def test_a_count_past_the_limit_is_refused(cli):
    assert cli("falsify", "reference", "--runs", 10**9).status == 2
