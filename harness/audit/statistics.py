"""Confidence intervals, all at 95%, and percentiles in constant memory."""

import math
from typing import Self

import numpy as np
from scipy.special import bdtr, ndtri, stdtrit

from controllers.base.arrays import Floats

_Z = float(ndtri(0.975))


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """Wilson's score interval for a proportion."""
    centre, scale = successes + _Z**2 / 2, trials + _Z**2
    spread = _Z * math.sqrt(successes * (trials - successes) / trials + _Z**2 / 4)
    low, high = (centre - spread) / scale, (centre + spread) / scale
    return 0.0 if successes == 0 else low, 1.0 if successes == trials else high


def paired_proportions(both: int, first: int, second: int, neither: int) -> tuple[float, float]:
    """Newcombe's score interval (his method 10) for a difference of paired proportions.

    `first` and `second` count the pairs in which only that member succeeded.
    """
    n = both + first + second + neither
    one, two = both + first, both + second
    (low1, high1), (low2, high2) = wilson_interval(one, n), wilson_interval(two, n)
    margins = one * (n - one) * two * (n - two)
    cross = both * neither - first * second
    phi = (max(cross - n / 2, 0) if cross > 0 else cross) / math.sqrt(margins) if margins else 0.0

    def reach(a: float, b: float) -> float:
        return math.sqrt(max(a * a - 2 * phi * a * b + b * b, 0.0))

    p, q = one / n, two / n
    return p - q - reach(p - low1, high2 - q), p - q + reach(high1 - p, q - low2)


def mcnemar_p_value(first: int, second: int) -> float:
    """The exact two-sided p-value, from the pairs in which only one member succeeded."""
    return min(1.0, 2 * float(bdtr(min(first, second), first + second, 0.5)))


def mean_interval(values: Floats) -> tuple[float, float, float]:
    """The mean and Student's interval for it; NaN where there are too few values."""
    n = len(values)
    mean = float(values.mean()) if n else math.nan
    spread = float(stdtrit(n - 1, 0.975) * values.std(ddof=1)) / math.sqrt(n) if n > 1 else math.nan
    return mean, mean - spread, mean + spread


class SizeHistogram:
    """A summary of non-negative numbers, on a histogram whose bins are 1% wide."""

    EDGES = 1e-9 * 1.01 ** np.arange(3000)
    """The bins' upper edges. One more bin holds whatever is larger."""

    def __init__(self) -> None:
        self.counts = np.zeros(len(self.EDGES) + 1, np.uint32)
        self.count, self.largest = 0, math.nan
        # One term for each `add`. They are summed in order of size, so that no result depends on
        # the order in which workers finish.
        self._sums: list[float] = []
        self._squares: list[float] = []

    def add(self, values: Floats) -> None:
        """Take in the values that are not NaN."""
        if len(values := values[~np.isnan(values)]):
            ordered = np.sort(values)
            up_to = np.searchsorted(ordered, self.EDGES, "right")
            self.counts += np.diff(up_to, prepend=0, append=len(values)).astype(np.uint32)
            self.count += len(values)
            self.largest = float(np.fmax(self.largest, ordered[-1]))
            self._sums.append(float(values.sum()))
            self._squares.append(float(np.square(values).sum()))

    def __iadd__(self, other: Self) -> Self:
        self.counts += other.counts
        self.count += other.count
        self.largest = float(np.fmax(self.largest, other.largest))
        self._sums += other._sums
        self._squares += other._squares
        return self

    @property
    def mean(self) -> float:
        return sum(sorted(self._sums)) / self.count if self.count else math.nan

    @property
    def rms(self) -> float:
        return math.sqrt(sum(sorted(self._squares)) / self.count) if self.count else math.nan

    def percentile(self, percent: float) -> float:
        """The value of that rank, rounded up by at most 1%, or to 1e-9."""
        index = np.searchsorted(self.counts.cumsum(), math.ceil(self.count * percent / 100))
        return min(self.largest, float(self.EDGES[index]) if index < len(self.EDGES) else math.inf)
