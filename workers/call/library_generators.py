"""Seed, save and restore the generators of numba and torch, which ``numpy.random`` does not reach.

Neither library is imported here. Stored runs are resumed with these seeds, so their values may
never change.
"""

import struct
import sys
from typing import Any, Protocol


class LibraryGenerator(Protocol):
    name: str

    def seed(self, seed: int) -> None:
        """Start a stream that no generator gets from ``seed`` itself."""

    def state(self) -> Any:
        """Where it stands, as a value that can be compared."""

    def restore(self, state: Any) -> None: ...


class _Numba:
    """Of the calling thread. numba's public way to seed it would have to be compiled first."""

    name = "numba"

    def __init__(self, helpers: Any) -> None:
        self._helpers = helpers

    def _places(self) -> tuple[int, int]:
        return self._helpers.rnd_get_np_state_ptr(), self._helpers.rnd_get_py_state_ptr()

    def seed(self, seed: int) -> None:
        for stream, place in enumerate(self._places(), 4):
            self._helpers.rnd_seed(place, struct.pack("=II", seed, stream))

    def state(self) -> Any:
        """A position and 624 words, for ``numpy.random`` and for ``random``."""
        return [self._helpers.rnd_get_state(place) for place in self._places()]

    def restore(self, state: Any) -> None:
        for place, each in zip(self._places(), state, strict=True):
            self._helpers.rnd_set_state(place, each)


class _Torch:
    """Of the CPU."""

    name = "torch"

    def __init__(self, torch: Any) -> None:
        self._torch = torch

    def seed(self, seed: int) -> None:
        self._torch.default_generator.manual_seed(seed | 1 << 31)  # it reads only 32 bits

    def state(self) -> Any:
        return self._torch.default_generator.get_state().numpy().tobytes()

    def restore(self, state: Any) -> None:
        tensor = self._torch.frombuffer(bytearray(state), dtype=self._torch.uint8)
        self._torch.default_generator.set_state(tensor)


def imported() -> list[LibraryGenerator]:
    """Those of the libraries that this process has imported."""
    found: list[LibraryGenerator] = []
    if hasattr(helpers := sys.modules.get("numba._helperlib"), "rnd_get_np_state_ptr"):
        found.append(_Numba(helpers))
    if hasattr(torch := sys.modules.get("torch"), "default_generator"):
        found.append(_Torch(torch))
    return found
