"""Where a call of a model got its random numbers from."""

import contextlib
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from workers import library_generators
from workers.global_generators import shared_objects

_WORDS_AHEAD = 1 << 17  # two calls may differ by this many draws, and still be known as one stream
_LANDMARK = 0x7FF  # a word with these bits clear is one


def landmarks() -> dict[str, frozenset[int]]:
    """For each global generator that has been drawn from: some of the words that it gives next.

    Two generators share a landmark only if they are near each other on one stream.
    """
    shared = shared_objects()
    *words, position = shared["random"].getstate()[1]
    twisters = [("random", position, words)]
    if (state := shared["numpy"].get_state(legacy=False))["bit_generator"] == "MT19937":
        twisters.append(("numpy.random", state["state"]["pos"], state["state"]["key"]))
    found: dict[str, frozenset[int]] = {}
    for generator in library_generators.imported():
        if generator.name == "numba":
            twisters += [("numba", position, words) for position, words in generator.state()]
        else:
            found |= _of_torch()
    for name, position, words in twisters:
        if not _just_seeded(position, words):
            found[name] = found.get(name, frozenset()) | _ahead(position, words)
    return found


def _just_seeded(position: int, words: Any) -> bool:
    """By either of the Mersenne Twister's two ways to seed, from a list or from one number."""
    first, second = int(words[0]), int(words[1])
    from_number = second == (1812433253 * (first ^ first >> 30) + 1) % 2**32
    return position == len(words) and (first == 2**31 or from_number)


def _ahead(position: int, words: Any) -> frozenset[int]:
    twister, state = np.random.MT19937(0), {"key": np.array(words, np.uint32), "pos": position}
    twister.state = {"bit_generator": "MT19937", "state": state}  # type: ignore[typeddict-item]
    raw = twister.random_raw(_WORDS_AHEAD)
    at = np.flatnonzero(raw[:-2] & _LANDMARK == 0)
    return frozenset((raw[at + 1] << 32 | raw[at + 2]).tolist())


def _of_torch() -> dict[str, frozenset[int]]:
    """It remembers its seed, which is landmark enough."""
    torch = sys.modules["torch"]
    seed = torch.default_generator.initial_seed()
    unused = torch.Generator().manual_seed(seed).get_state()
    return {} if unused.equal(torch.default_generator.get_state()) else {"torch": frozenset([seed])}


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
