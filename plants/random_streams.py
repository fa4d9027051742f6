"""Random numbers keyed by seed and purpose and indexed by time, never by call order."""

import zlib
from typing import Literal

import numpy as np

_BLOCK = 256


def seeded_generator(seed: int, purpose: str, block: int = 0) -> np.random.Generator:
    """A generator that shares nothing with that of another seed, purpose or block."""
    return np.random.default_rng([zlib.crc32(purpose.encode()), block, seed])


class RandomStream:
    """`stream[k]` is `width` draws, uniform on [-1, 1) or standard normal, fixed for each k ≥ 0."""

    def __init__(
        self,
        seed: int,
        purpose: str,
        width: int,
        distribution: Literal["uniform", "normal"] = "normal",
    ) -> None:
        self._seed, self._purpose, self._width, self._uniform = (
            seed,
            purpose,
            width,
            distribution == "uniform",
        )
        self._block = -1
        self._rows: list[list[float]] = []

    def __getitem__(self, k: int) -> list[float]:
        block, row = divmod(k, _BLOCK)
        if block != self._block:
            rng, shape = seeded_generator(self._seed, self._purpose, block), (_BLOCK, self._width)
            draws = rng.uniform(-1, 1, shape) if self._uniform else rng.normal(size=shape)
            self._block, self._rows = block, draws.tolist()
        return self._rows[row]
