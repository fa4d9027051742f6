"""The bundle `field` passes in full, and forgeries of each of its new claims do not."""

import math

import numpy as np
import pytest

from controllers.base.errors import CertificateError, InputError
from controllers.base.npz import unpack_arrays
from controllers.bundle import Bundle
from controllers.certificate.check import check, stored_recovery
from controllers.certificate.falsifier import falsify
from controllers.certificate.obligations.funnel import check_funnel
from controllers.certificate.search.funnel import find_funnel
from controllers.grid import axes_of, locate
from controllers.lookup import UNRANKED
from controllers.query import query
from controllers.reach import describe_reach, reach_from_rest, top_speed
from controllers.spec import load_spec, spec_constants
from tests.controllers.forging import changed, forge, pack

A, D = 0, 1
E, Z_D, Z_E = range(3)


def test_it_passes_in_full_and_reaches_far_enough(field_bundle):
    claims, spec = check(field_bundle), field_bundle.spec
    assert spec == load_spec("field")
    assert (spec.domain.d_max, spec.goal.d, spec.grac.d_cap, spec.grac.e_cap) == (10, 1, None, None)
    assert claims.handoff_coverage >= 0.6
    assert claims.learned_coverage >= 0.4
    assert claims.reentry_coverage >= claims.handoff_coverage / 2


def share_of_bearings(bundle, d, *flags):
    bearings = np.linspace(-math.pi, math.pi, 2000, endpoint=False)
    answers = query(bundle, [(d, e, 0.0, 0.0) for e in bearings])
    return np.all([answers[flag] for flag in flags], axis=0).mean()


def test_a_handoff_from_rest_is_safe_on_most_bearings(field_bundle):
    shares = [share_of_bearings(field_bundle, d, "handoff_safe") for d in np.arange(3, 8.01, 0.05)]
    assert min(shares) >= 0.88


def test_what_build_says_in_words_is_what_a_query_finds(field_bundle):
    for flags in (["handoff_safe"], ["handoff_safe", "candidate"]):
        near, far, least = reach_from_rest(field_bundle, with_policy=len(flags) == 2)
        inner = [share_of_bearings(field_bundle, d, *flags) for d in np.arange(near, far, 0.04)]
        assert min(inner) == pytest.approx(least, abs=0.005)
        assert max(share_of_bearings(field_bundle, d, *flags) for d in (near - 0.01, far)) < 0.8
    speed = top_speed(field_bundle, 2.0)
    around = query(field_bundle, [(2.0, 0.0, speed - 1e-9, 0.0), (2.0, 0.0, speed, 0.0)])
    assert around["handoff_safe"].tolist() == [True, False]
    assert f"{speed:g} m/s at 2 m" in " ".join(describe_reach(field_bundle))
    assert "estimated pose" in describe_reach(field_bundle)[-1]


def funnel(bundle, axis, factor, slabs=slice(None)):
    widths = stored_recovery(bundle).funnel.widths[slabs, axis]
    return {"edits": [("recovery.npz", "funnel_widths", (slabs, axis), widths * factor)]}


def edges(bundle, index, shift):
    moved = stored_recovery(bundle).funnel.edges[index] + shift
    return {"edits": [("recovery.npz", "funnel_d", index, moved)]}


def rank(bundle, mode, value, *state):
    return {"edits": [("recovery.npz", "rank", (mode, *locate(bundle.tables.cells, state)), value)]}


def bounds(**keys):
    return lambda bundle: {"spec": {"field": keys}}


ANY = "learned domain|learned clauses|debt bound|funnel .*"

FORGERIES = {
    "a funnel wider in bearing": ("funnel mode order", lambda b: funnel(b, E, 1.01, slice(5))),
    "a funnel wider in speed": (
        "funnel (invariance|progress)",
        lambda b: funnel(b, Z_D, 1.8, slice(1, 4)),
    ),
    "a funnel wider in yaw rate": (
        "funnel invariance",
        lambda b: funnel(b, Z_E, 1.6, slice(9, None)),
    ),
    "a mouth that turns too fast": ("funnel goal", lambda b: funnel(b, Z_E, 1.5, 0)),
    "a mouth that jitter can hide": ("funnel goal", lambda b: edges(b, 1, 0.001)),
    "a funnel too narrow to hold": ("funnel invariance", lambda b: funnel(b, E, 0.4)),
    "one slab wider than the next": ("funnel invariance", lambda b: funnel(b, Z_D, 1.5, 60)),
    "a funnel to the rim": ("funnel domain", lambda b: edges(b, -1, 0.05)),
    "a slab that can be skipped": ("funnel progress", lambda b: edges(b, 60, 0.05)),
    "slabs out of order": ("funnel shape", lambda b: edges(b, 50, 1.0)),
    "a NaN width": ("funnel shape", lambda b: funnel(b, Z_E, math.nan, 70)),
    "a NaN distance": ("funnel shape", lambda b: edges(b, 70, math.nan)),
    "a rank below the funnel's": ("falling ranks", lambda b: rank(b, D, 20, 5.0, 0.0, 0.3, 0.0)),
    "more position jitter": (ANY, bounds(position_jitter=0.041)),
    "more heading jitter": (ANY, bounds(heading_jitter=0.004)),
    "more creep": (ANY, bounds(along_rest=0.01)),
    "more slip": (ANY, bounds(along_share=0.38)),
    "more side creep": (ANY, bounds(across_rest=0.008)),
    "more side slip": (ANY, bounds(across_lever=0.3, across_share=0.3)),
    "more gyro drift": (ANY, bounds(turn_rest=0.006)),
    "more yaw slip": (ANY, bounds(turn_share=0.06)),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forgery_is_refused_by_the_right_obligation(field_bundle, name):
    obligation, changes = FORGERIES[name]
    with pytest.raises(CertificateError, match=f"obligation '({obligation})' fails"):
        check(forge(field_bundle, **changes(field_bundle)))


@pytest.mark.parametrize(
    "left_out",
    [{"position_jitter": 0.0}, {"heading_jitter": 0.0}, {"along_share": 0.15}, {"turn_rest": 0.0}],
)
def test_a_funnel_made_without_a_term_is_refused(field_bundle, left_out):
    made = find_funnel(spec_constants(changed(field_bundle.spec, field=left_out)))
    arrays = dict(unpack_arrays(field_bundle.files["recovery.npz"], "recovery"))
    forged = pack(arrays | {"funnel_d": made.edges, "funnel_widths": made.widths})
    with pytest.raises(CertificateError, match="obligation 'funnel "):
        check(Bundle(field_bundle.files | {"recovery.npz": forged}))


def test_a_funnel_too_slow_for_its_ranks_is_refused_and_never_proposed(field_bundle, monkeypatch):
    """Ranks cut off at their limit would understate the wait for re-entry."""
    c, funnel = field_bundle.tables.constants, stored_recovery(field_bundle).funnel
    limit = check_funnel(c, funnel).ranks[-1]
    for part in ("obligations", "search"):
        monkeypatch.setattr(f"controllers.certificate.{part}.funnel.UNRANKED", limit)
    with pytest.raises(CertificateError, match=r"'funnel progress' fails.*no rank can count"):
        check_funnel(c, funnel)
    assert len(check_funnel(c, find_funnel(c)).ranks) == len(funnel.widths) - 1


def test_the_papers_certificate_does_not_pass_for_a_field_one(bundle, field_bundle):
    with pytest.raises(InputError, match="the array 'funnel_d' is missing"):
        check(forge(bundle, spec={"field": dict(field_bundle.spec.field)}))


def test_no_funnel_leads_through_bounds_that_can_stop_the_robot(field_bundle):
    with pytest.raises(CertificateError, match=r"no funnel leads into the goal.*\[field\]"):
        find_funnel(spec_constants(changed(field_bundle.spec, field={"along_share": 0.9})))


def test_the_falsifier_finds_nothing_within_the_bounds_and_something_beyond(field_bundle):
    hunt = falsify(field_bundle, 2000)
    assert (hunt.counterexamples, hunt.first) == (0, "")
    assert hunt.worst_debt <= field_bundle.claims.debt_bound <= 2 * hunt.worst_debt
    assert falsify(field_bundle, 100, scale=3).counterexamples > 10


@pytest.mark.parametrize("more", [{"position_jitter": 0.2}, {"along_share": 1.2}])
def test_the_falsifier_plays_both_jitter_and_drift(field_bundle, more):
    assert falsify(forge(field_bundle, spec={"field": more}), 100).counterexamples


def test_the_bearings_on_both_sides_of_the_outer_guard_have_ranks(field_bundle):
    """Otherwise no policy could turn through it."""
    tables, e_out = field_bundle.tables, field_bundle.spec.grac.e_out
    assert e_out in axes_of(tables.cells)[1]
    assert tables.ranks[D][locate(tables.cells, (6.0, e_out - 1e-6, 0.3, 0.1))] < UNRANKED
    assert tables.ranks[A][locate(tables.cells, (6.0, e_out + 1e-6, 0.3, 0.1))] < UNRANKED
