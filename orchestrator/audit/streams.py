"""Detect which global generators a call drew from, and replay the seeds that the system gave it."""

import contextlib
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from workers.call import library_generators
from workers.call.global_generators import shared_objects


def marks() -> list[tuple[str, int]]:
    """Each global generator that has been drawn from since it was seeded, and where it stands.

    A mark stays the same for some 300 draws, so two calls on one stream need not draw alike.
    """
    shared, found = shared_objects(), []
    words = shared["random"].getstate()[1]
    twisters = [("random", words[-1], words)]
    if (state := shared["numpy"].get_state(legacy=False))["bit_generator"] == "MT19937":
        twisters.append(("numpy.random", state["state"]["pos"], state["state"]["key"]))
    for generator in library_generators.imported():
        if generator.name == "numba":
            twisters += [("numba", position, words) for position, words in generator.state()]
        else:
            found += _of_torch()
    for name, position, words in twisters:
        first, second = int(words[0]), int(words[1])
        # The Mersenne Twister's two ways to seed, from a list and from one number, leave these.
        is_seed = first == 2**31 or second == (1812433253 * (first ^ first >> 30) + 1) % 2**32
        if not (is_seed and position == 624):
            found.append((name, first << 32 | second))
    return found


def _of_torch() -> list[tuple[str, int]]:
    """It remembers its seed, which is mark enough."""
    torch = sys.modules["torch"]
    seed = torch.default_generator.initial_seed()
    unused = torch.Generator().manual_seed(seed).get_state()
    return [] if unused.equal(torch.default_generator.get_state()) else [("torch", seed)]


class Entropy:
    """Lets several calls have the same seeds from the system, so that they can be compared."""

    def __init__(self) -> None:
        self.is_used = False
        self._seed = random.SystemRandom().getrandbits(128)

    @contextlib.contextmanager
    def replayed(self) -> Iterator[None]:
        """Covers the generators that ``numpy.random`` and ``random`` make without a seed."""
        module: Any = np.random.bit_generator
        source, randbits, seed = random.Random(self._seed), module.randbits, random.Random.seed

        def bits(count: int) -> int:
            self.is_used = True
            return source.getrandbits(count)

        def seeded(generator: random.Random, a: Any = None, version: int = 2) -> None:
            seed(generator, bits(128) if a is None else a, version)

        try:
            module.randbits, random.Random.seed = bits, seeded  # type: ignore[assignment]
            yield
        finally:
            module.randbits, random.Random.seed = randbits, seed  # type: ignore[method-assign]
