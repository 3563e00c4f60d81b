"""Every output that has entered the posterior."""

import copy

import numpy as np

from stopping.arrays import Bools, Floats, Ints
from stopping.numerics.history import History
from stopping.numerics.moments import Moments


class Sample:
    """The objective's outputs, larger being better, and the model's other outputs by name."""

    def __init__(self, moments: Moments, outputs: History | None = None) -> None:
        self.moments = moments
        self.outputs = outputs  # kept only if the belief or the rule asks for it
        self.others: dict[str, Moments] = {}
        self.parts: dict[str, Sample] = {}  # further objectives and what has a limit, by name
        self.given = False  # whether the values are a column of the alternatives
        self.near: Bools | None = None  # those that the answer hangs on, if not the best means
        self.eligible: Bools | None = None  # those that may be selected, if not all

    def about(self, near: Bools, eligible: Bools | None = None) -> "Sample":
        """The same outputs, for a question whose answer hangs on the alternatives ``near``."""
        view = copy.copy(self)
        view.near, view.eligible = near, eligible
        return view

    def add(
        self, alternative: Ints, count: Ints, outputs: Floats, others: dict[str, Floats]
    ) -> None:
        """Take ``count[j]`` rows for each distinct ``alternative[j]``. Others may have gaps."""
        self.moments.add(alternative, count, outputs)
        if self.outputs is not None:
            self.outputs.add(alternative, count, outputs)
        for name, values in others.items():
            known = np.isfinite(values)
            held = np.add.reduceat(known, np.cumsum(count) - count, dtype=np.int64)
            if name not in self.others:
                self.others[name] = Moments.empty(len(self.moments.n))
            self.others[name].add(alternative[held > 0], held[held > 0], values[known])
