"""The kernel's arithmetic, against IEEE 1788 vectors and against arbitrary precision."""

import math
import re
from fractions import Fraction

import pytest
from flint import arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.certificate.kernel import affine
from controllers.certificate.kernel.affine import Form, ball, between, bounds

OPERATIONS = {
    "neg": lambda x: -x,
    "add": lambda x, y: x + y,
    "sub": lambda x, y: x - y,
    "mul": lambda x, y: x * y,
    "sqr": lambda x: x * x,
    "recip": affine.reciprocal,
    "div": lambda x, y: x * affine.reciprocal(y),
    "sin": lambda x: affine.sin_cos(x)[0],
    "cos": lambda x: affine.sin_cos(x)[1],
}


def vectors(folder, operation):
    """Each case with bounded, non-empty inputs: its line, the inputs and the tightest result."""
    for file in sorted(folder.glob("*.itl")):
        for line in file.read_text().splitlines():
            if not re.fullmatch(rf"\s*{operation}(\s*=?\s*\[[^\]]*,[^\]]*\])+;\s*", line):
                continue
            *inputs, result = (
                tuple(float.fromhex(x) if "x" in x.lower() else float(x) for x in pair.split(","))
                for pair in re.findall(r"\[([^\]]*)\]", line)
            )
            if all(math.isfinite(x) for interval in inputs for x in interval):
                yield line, inputs, result


def encloses(ours, theirs):
    """A NaN bound claims nothing, and every obligation refuses it."""
    return not (ours[0] > theirs[0] or ours[1] < theirs[1])


@pytest.mark.parametrize("operation", OPERATIONS)
def test_results_contain_the_ieee_1788_vectors(public_data, operation):
    decided = 0
    for line, inputs, result in vectors(public_data / "interval", operation):
        ours = bounds(OPERATIONS[operation](*(between(*x) for x in inputs)))
        assert encloses(ours, result), line
        numbers = [abs(x) for interval in (*inputs, result) for x in interval if x]
        divisor = inputs[-1] if operation in ("recip", "div") else (1.0, 1.0)
        ordinary = (
            all(1e-100 < x < 1e100 for x in numbers)
            and 1e-9 < divisor[0] / (divisor[1] or math.nan) < 1e9
        )
        assert not ordinary or all(map(math.isfinite, ours)), line
        decided += ordinary
    assert decided >= 5


@pytest.mark.parametrize("operation", ["min", "max", "mul"])
def test_saturation_and_scaling_contain_the_ieee_1788_vectors(public_data, operation):
    """These take one plain number, so the two ends of the second input are tried in turn."""
    apply = {
        "min": lambda x, y: affine.clamp(x, -math.inf, y),
        "max": lambda x, y: affine.clamp(x, y, math.inf),
        "mul": lambda x, y: y * x,
    }[operation]
    cases = list(vectors(public_data / "interval", operation))
    for line, (x, ys), result in cases:
        lows, highs = zip(*(bounds(apply(between(*x), y)) for y in ys), strict=True)
        assert encloses((min(lows), max(highs)), result), line
    assert len(cases) >= 5


numbers = st.floats(-8, 8) | st.floats(-1e-3, 1e-3) | st.floats(-1e7, 1e7)
slopes = st.just(0.0) | st.floats(-1e-9, 1e-9) | st.floats(-0.2, 0.2) | st.floats(-3, 3)
forms = st.builds(Form, numbers, slopes, slopes, slopes, slopes, slopes.map(abs))
units = st.sampled_from([-1.0, 1.0]) | st.floats(-1, 1)
points = st.tuples(units, units, units, units)


def value(form, point, noise=0.0):
    """Exactly, as a fraction."""
    return sum(Fraction(a) * Fraction(b) for a, b in zip(form, (1, *point, noise), strict=True))


def holds(form, point, truth):
    return value(form, point, -1) <= truth <= value(form, point, 1)


@settings(max_examples=400)
@given(forms, forms, numbers, points, units, units)
def test_arithmetic_holds_at_every_point_of_the_box(x, y, factor, point, x_noise, y_noise):
    p, q = value(x, point, x_noise), value(y, point, y_noise)
    assert bounds(x)[0] <= p <= bounds(x)[1]
    assert abs(p) <= affine.magnitude(x)
    assert holds(-x, point, -p)
    assert holds(x + y, point, p + q)
    assert holds(x - y, point, p - q)
    assert holds(x * y, point, p * q)
    assert holds(factor * x, point, Fraction(factor) * p)
    inverse = affine.reciprocal(x)
    if all(map(math.isfinite, inverse)):
        assert holds(inverse, point, 1 / p)


@settings(max_examples=400)
@given(forms, points, units, slopes, slopes.map(abs))
def test_saturation_holds_at_every_point_of_the_box(x, point, noise, offset, width):
    low = x.centre + offset
    for high in (low + width, math.inf):
        truth = max(Fraction(low), min(value(x, point, noise), high))
        assert holds(affine.clamp(x, low, high), point, Fraction(truth))


@settings(max_examples=400)
@given(forms, points, units)
def test_sine_and_cosine_hold_at_every_point_of_the_box(x, point, noise):
    def exactly(fraction):
        return arb(fraction.numerator) / fraction.denominator

    with ctx.workprec(2400):
        truths = exactly(value(x, point, noise)).sin_cos()
        for form, truth in zip(affine.sin_cos(x), truths, strict=True):
            assert not truth < exactly(value(form, point, -1))
            assert not truth > exactly(value(form, point, 1))


def test_enclosures_are_tight_and_keep_correlation():
    x = Form(1.0, 0.01, 0.0, 0.0, 0.0, 0.0)
    sin, cos = affine.sin_cos(x)
    assert bounds(x - x) == pytest.approx((0, 0), abs=1e-12)
    assert bounds(sin * sin + cos * cos) == pytest.approx((1, 1), abs=3e-4)
    assert bounds(x * affine.reciprocal(x)) == pytest.approx((1, 1), abs=3e-4)
    low, high = bounds(ball(0.1, 0.0) + ball(0.2, 0.0))
    assert low < Fraction(0.1) + Fraction(0.2) < high < low + 1e-12


@pytest.mark.parametrize("place", range(6))
def test_a_nan_never_becomes_a_bound(place):
    good = Form(1.0, 0.1, 0.1, 0.1, 0.1, 0.1)
    bad = Form(*good[:place], math.nan, *good[place + 1 :])
    results = [bad + good, good - bad, good * bad, 0.0 * bad, affine.reciprocal(bad)]
    for result in (*results, *affine.sin_cos(bad), affine.clamp(bad, -1.0, 1.0)):
        assert math.isnan(bounds(result)[1])


def test_the_reciprocal_of_a_range_through_zero_is_not_a_number():
    assert math.isnan(bounds(affine.reciprocal(between(-1.0, 2.0)))[0])
    assert math.isnan(bounds(affine.reciprocal(ball(0.0, 0.0)))[0])
