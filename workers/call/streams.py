"""Random streams: a pure function of (seed, alternative, replication), and cheap to switch.

Stored runs are resumed with these streams, so nothing here may ever change its values.
"""

import random
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from stopping.arrays import Ints, Words, mix
from workers.call.global_generators import shared_objects

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
OWN_GENERATOR = (
    "The model draws from a generator of its own, {!r}. Every worker, and every resume, would "
    "repeat the same draws. Give the model a parameter rng, and draw from that alone."
)
_MODEL = 0x6D6F64656C  # keeps these streams apart from those of the study's own Monte Carlo
_LOW31 = np.uint64(2**31 - 1)


def is_own_generator(value: object) -> bool:
    """Whether this is a generator that nothing seeds for each replication."""
    if not isinstance(value, GENERATORS) or isinstance(value, random.SystemRandom):
        return False
    return all(value is not shared for shared in shared_objects().values())


class _Lineage(ISpawnableSeedSequence):
    """What ``rng.spawn`` descends from: a seed sequence that is built only if it is used."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.key = 0
        self.spawned = 0

    def _sequence(self) -> np.random.SeedSequence:
        key = (_MODEL, self.key >> 32, self.key & 0xFFFFFFFF)
        return np.random.SeedSequence(self.seed, spawn_key=key, n_children_spawned=self.spawned)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._sequence().generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        children = self._sequence().spawn(n_children)
        self.spawned += n_children
        return children


class Streams:
    """With ``common`` random numbers, every alternative gets the streams of the first.

    A negative number is no alternative's, and keeps its own streams.
    """

    def __init__(self, seed: int, common: bool) -> None:
        self._common = common
        self._keys = np.random.SeedSequence(seed, spawn_key=(_MODEL,)).generate_state(6, np.uint64)
        self._lineage = _Lineage(seed)
        self.rng = np.random.Generator(np.random.PCG64(self._lineage))  # type: ignore[arg-type]

    @classmethod
    def of_attempt(cls, seed: int, common: bool, attempt: int) -> "Streams":
        """The streams with which failed replications are tried again, from attempt 1 on."""
        words = np.random.SeedSequence(seed, spawn_key=(_MODEL, attempt)).generate_state(4)
        return cls(sum(int(word) << 32 * place for place, word in enumerate(words)), common)

    def visit(self, alternative: Ints, replication: Ints) -> Iterator[None]:
        """Each step sets ``rng`` to the start of the next pair's stream.

        Setting a hashed state costs a tenth of what building a generator does.
        """
        pair = self._owner(alternative) << np.uint64(32) | replication.astype(np.uint64)
        words = mix(mix(pair ^ self._keys[0]) + self._keys[1:4, None])
        words[2] |= np.uint64(1)  # the increment must be odd
        lineage, generator = self._lineage, self.rng.bit_generator
        inner = {"state": 0, "inc": 1}
        state = {"bit_generator": "PCG64", "state": inner, "has_uint32": 0, "uinteger": 0}
        for key, high, low, increment in zip(pair.tolist(), *words.tolist(), strict=True):
            inner["state"], inner["inc"] = high << 64 | low, increment
            generator.state = state
            lineage.key, lineage.spawned = key, 0
            yield

    def seeds(self, alternative: Ints, replication: Ints) -> Ints:
        """Seeds that never repeat within an alternative: a keyed permutation of 31 bits.

        Not 32, because many simulators read their seed as a signed integer.
        """
        key = mix(mix(self._owner(alternative) ^ self._keys[4]) + self._keys[5])
        x = replication.astype(np.uint64)
        for part in (key, key >> np.uint64(32), key >> np.uint64(16)):
            x = ((x ^ part) * np.uint64(0x2C1B3C6D)) & _LOW31
            x ^= x >> np.uint64(15)
        return x.astype(np.int64)

    @staticmethod
    def block(alternative: Ints, replication: Ints) -> tuple[Ints, Ints]:
        """One pair that stands for a block's rows, so that no other block shares its stream."""
        rows = alternative.astype(np.uint64) << np.uint64(32) | replication.astype(np.uint64)
        key = mix(rows + np.uint64(1)).sum(keepdims=True)
        return (key >> np.uint64(32)).astype(np.int64), (key & _LOW31).astype(np.int64)

    def _owner(self, alternative: Ints) -> Words:
        return (np.minimum(alternative, 0) if self._common else alternative).astype(np.uint64)
