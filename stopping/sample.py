"""Accumulate a study's outputs by output name and alternative."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from stopping.arrays import Bools, Floats, Ints
from stopping.numerics.history import History
from stopping.numerics.moments import Moments


@dataclass(eq=False)
class Series:
    """One output or measure of every alternative, turned so that larger is better."""

    moments: Moments
    outputs: History | None = None  # in order of replication, if a belief or a rule needs that
    is_column: bool = False  # of the alternatives, so that nothing about it is random
    near: Bools | None = None  # those that the answer hangs on, if not the best means
    eligible: Bools | None = None  # those that may be selected, if not all
    # Only for a statistic's pseudo-outputs:
    jumps: bool = False  # whether one more output can move the estimate to quite another value
    least: Ints | None = None  # the replications that each needs before it is believed
    # From alternatives and counts, for their first so many replications: the estimates, and the
    # part of their standard errors that pairing cannot cancel.
    of_first: Callable[[Ints, Ints], tuple[Floats, Floats]] | None = None

    @property
    def history(self) -> History:
        """``outputs``, for a belief or a rule that has set ``needs_outputs``."""
        assert self.outputs is not None
        return self.outputs

    @property
    def has_one_value(self) -> bool:
        """Whether all outputs of all alternatives are equal, as those of a rare event may be."""
        moments = self.moments
        return not (self.is_column or moments.varied().any() or np.ptp(moments.mean))

    def about(self, near: Bools | None, eligible: Bools | None = None) -> "Series":
        """The same outputs, with who contends for the answer."""
        return replace(self, near=near, eligible=eligible)

    def take(self, at: Ints) -> "Series":
        """The moments of these positions alone, with who contends among them."""
        near = None if self.near is None else self.near[at]
        return Series(self.moments.take(at), is_column=self.is_column, near=near)

    def add(self, at: Ints, count: Ints, values: Floats) -> None:
        """Take ``count[j]`` consecutive values for each distinct position ``at[j]``."""
        self.moments.add(at, count, values)
        if self.outputs is not None:
            self.outputs.add(at, count, values)


class Sample:
    """Position p of every array is the alternative ``ids[p]``, whichever others have come or gone.

    Args:
        ids: Ascending.
        signs: By name, what makes an output larger when it is better. Others are kept as they are.
        in_order: The outputs of which every value is kept, and not only the moments.
        columns: Those of the alternatives that the question names, by position.
    """

    def __init__(
        self,
        ids: Ints,
        signs: Mapping[str, float],
        in_order: Collection[str] = (),
        columns: Mapping[str, Floats] | None = None,
    ) -> None:
        self.ids, self.signs, self.in_order, self.columns = ids, signs, in_order, columns or {}
        self.n = np.zeros(len(ids), dtype=np.int64)
        self.outputs: dict[str, Series] = {}
        self.derived: dict[str, Series] = {}  # what statistics have worked out so far

    def start_from(self, data: Mapping[str, Moments]) -> None:
        """Take summaries of existing outputs, in the user's sign, into an empty sample."""
        for name, moments in data.items():
            self.outputs[name], self.n[:] = Series(moments.turned(self.sign(name))), moments.n

    def add(self, ids: Ints, count: Ints, outputs: Mapping[str, Floats]) -> None:
        """Take ``count[j]`` rows for each distinct ``ids[j]``, in the user's sign. NaN is a gap."""
        at = ids if self.ids[-1] < len(self.ids) else self.ids.searchsorted(ids)
        self.n[at] += count
        for name, values in outputs.items():
            series, values = self.output(name), values if self.sign(name) > 0 else -values
            if (known := np.isfinite(values)).all():
                series.add(at, count, values)
            else:
                held = np.add.reduceat(known, np.cumsum(count) - count, dtype=np.int64)
                series.add(at[held > 0], held[held > 0], values[known])

    def output(self, name: str) -> Series:
        """One output's series, which is empty if no replication has had it."""
        if name not in self.outputs:
            self.outputs[name] = self.empty(name)
        return self.outputs[name]

    def empty(self, name: str) -> Series:
        k = len(self.ids)
        return Series(Moments.empty(k), History(k) if name in self.in_order else None)

    def sign(self, name: str) -> float:
        return self.signs.get(name, 1.0)
