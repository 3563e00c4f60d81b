"""Seed, save and watch the global generators: ``random``, ``numpy.random`` and libraries' own.

Stored runs are resumed with these seeds, so their values may never change.
"""

import pickle
import random
import sys
from typing import Any

import numpy as np

from workers.call import library_generators

_NUMPY: Any = np.random.mtrand._rand
_PYTHON: Any = random.random.__self__  # type: ignore[attr-defined]
_NEGLIGIBLE_AFTER = 0.02  # seconds of a call, beside which seeding vanishes, even that of a block


def shared_objects() -> dict[str, Any]:
    """What must never be copied, since a copy is never seeded. The names hold in any process."""
    return {"random": _PYTHON, "numpy": _NUMPY, "numpy bits": _NUMPY._bit_generator}


def count() -> int:
    """How many there are. It grows if a model imports a library in the middle of a replication."""
    return len(_generators()) + len(library_generators.imported())


def seed_alone(seed: int) -> None:
    """For a model that has no other source of random numbers."""
    _PYTHON.seed(seed)
    _NUMPY.seed(seed)
    _seed_ciw(seed)
    _seed_libraries(seed)


def seed_apart(seed: int) -> None:
    """For a model that gets ``seed``, and may make ``Random(seed)``: these streams are others."""
    seed_for_building(seed)
    _seed_libraries(seed)


def seed_for_building(seed: int) -> None:
    """numba and torch are left alone: a model may be built from a seed that its module set."""
    _PYTHON.seed(seed | 1 << 32)
    _NUMPY.seed([seed, 2])
    _seed_ciw(seed)


def _seed_libraries(seed: int) -> None:
    for generator in library_generators.imported():
        generator.seed(seed)


def _seed_ciw(seed: int) -> None:
    if _ciw_generator() is not None:
        vars(sys.modules["ciw"])["rng"] = np.random.default_rng([seed, 3])


def _ciw_generator() -> np.random.Generator | None:
    found = getattr(sys.modules.get("ciw"), "rng", None)
    return found if isinstance(found, np.random.Generator) else None


class SavedStates:
    """Where the global generators stand."""

    def __init__(self) -> None:
        self._python, self._numpy = _PYTHON.getstate(), _NUMPY.get_state(legacy=False)
        self._ciw = _ciw_generator()
        self._ciw_state = None if self._ciw is None else self._ciw.bit_generator.state
        self._libraries = [(each, each.state()) for each in library_generators.imported()]

    def restore(self) -> None:
        _PYTHON.setstate(self._python)
        _NUMPY.set_state(self._numpy)
        for generator, state in self._libraries:
            generator.restore(state)
        if self._ciw is not None and self._ciw_state is not None:
            self._ciw.bit_generator.state = self._ciw_state
            vars(sys.modules["ciw"])["rng"] = self._ciw


class DrawWatch:
    """Decides whether a model that takes ``rng`` or ``seed`` needs the global generators seeded.

    Seeding costs ten times as much as the rest of a call. So quick calls go without it for as long
    as the generators stand still. Once they move, that task is run again with seeding, and so are
    all later ones. Either way, every output is the one that seeding would have given.
    """

    def __init__(self) -> None:
        self.seeding = True
        self._draws = False
        self._seed: int | None = None
        self._copies: list[Any] = []  # in step with the generators, until something draws
        self._libraries: list[Any] = []  # likewise, the states of those that cannot be copied

    def seed(self, seed: int) -> None:
        self._seed = seed
        seed_apart(seed)

    def begin(self) -> None:
        """Call before a task."""
        if not self.seeding and self._moved():  # by something other than the model
            self._copy()

    def must_repeat(self, seconds_per_call: float) -> bool:
        """Call after a task. Returns whether it drew numbers that were not seeded."""
        if self._draws:
            return False
        if not self.seeding:
            self._draws = self._moved()
            self.seeding = self._draws or seconds_per_call > _NEGLIGIBLE_AFTER
            return self._draws
        if seconds_per_call < _NEGLIGIBLE_AFTER and self._seed is not None:
            after = _next_draws(_generators()), _library_states()
            seed_apart(self._seed)
            self.seeding = self._draws = (_next_draws(_generators()), _library_states()) != after
            self._copy()
        return False

    def _copy(self) -> None:
        seed_apart(0)  # to drop a spare normal variate, which could be drawn without a trace
        self._copies = pickle.loads(pickle.dumps(_generators()))  # far quicker than deepcopy
        self._libraries = _library_states()

    def _moved(self) -> bool:
        moved = _next_draws(_generators()) != _next_draws(self._copies)
        return moved or _library_states() != self._libraries


def _library_states() -> list[Any]:
    return [generator.state() for generator in library_generators.imported()]


def _generators() -> list[Any]:
    ciw = _ciw_generator()
    return [_PYTHON, _NUMPY] if ciw is None else [_PYTHON, _NUMPY, ciw]


def _next_draws(generators: list[Any]) -> list[float]:
    """They tell where each stands, at a hundredth of the cost of reading its state."""
    return [generator.random() for generator in generators]
