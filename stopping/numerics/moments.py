"""Running counts, means and central moments of every alternative's outputs."""

from dataclasses import dataclass, field

import numpy as np

from stopping.arrays import Bools, Floats, Ints
from stopping.validation import InputError

_CHUNK = 1 << 16  # alternatives merged at a time, to keep temporaries small
_ROUNDING = 5e-16  # a spread this small beside the mean is in the last bit or two


@dataclass(eq=False)
class Moments:
    """Per alternative: the count, the mean, the sums of squared and cubed deviations, and extremes.

    Summaries that lack the extremes get them from their ``jump``.
    """

    n: Ints
    mean: Floats
    m2: Floats
    m3: Floats
    low: Floats = field(default_factory=lambda: np.empty(0))
    high: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if len(self.low) < len(self.n):
            jump = self.jump()
            self.low, self.high = self.mean + np.minimum(jump, 0), self.mean + np.maximum(jump, 0)

    @classmethod
    def empty(cls, k: int) -> "Moments":
        return cls(np.zeros(k, dtype=np.int64), *(np.zeros(k) for _ in range(5)))

    def turned(self, sign: float) -> "Moments":
        """A copy, for the outputs times ``sign``, which is 1 or -1."""
        low, high = (sign * each for each in (self.low, self.high)[:: int(sign)])
        return Moments(self.n.copy(), sign * self.mean, self.m2.copy(), sign * self.m3, low, high)

    def add(self, alternative: Ints, count: Ints, outputs: Floats) -> None:
        """Take ``count[j] > 0`` consecutive ``outputs`` for each distinct ``alternative[j]``."""
        edges = np.concatenate(([0], np.cumsum(count)))
        for low in range(0, len(alternative), _CHUNK):
            high = min(low + _CHUNK, len(alternative))
            at = alternative[low:high]
            with np.errstate(over="ignore", invalid="ignore"):  # cubes go first, and only advise
                self._merge(at, count[low:high], outputs[edges[low] : edges[high]])
            if not np.isfinite(self.m2[at]).all():
                raise InputError(
                    f"The outputs of alternative {at[np.isfinite(self.m2[at]).argmin()]} are so "
                    "large that their variance overflows. Keep outputs and penalties below 1e150."
                )

    def _merge(self, at: Ints, count: Ints, outputs: Floats) -> None:
        """The pairwise update of Chan, Golub and LeVeque, extended to the third moment.

        Outputs are measured from the first of their batch, so a large offset costs no digits
        and equal outputs give a variance of exactly zero.
        """
        starts = np.cumsum(count) - count
        anchor = outputs[starts]
        deviation = outputs - np.repeat(anchor, count)
        shift = np.add.reduceat(deviation, starts) / count
        deviation -= np.repeat(shift, count)
        square = deviation * deviation
        m2 = np.add.reduceat(square, starts)

        old, new = self.n[at].astype(np.float64), count.astype(np.float64)
        total = old + new
        before = np.where(old > 0, self.mean[at], anchor)
        gap = (anchor - before) + shift
        self.m3[at] += (
            np.add.reduceat(square * deviation, starts)
            + gap * gap * gap * old * new * (old - new) / total**2
            + 3 * gap * (old * m2 - new * self.m2[at]) / total
        )
        self.m2[at] += m2 + gap * gap * old * new / total
        self.mean[at] = before + gap * (new / total)
        for extreme, pick in ((self.low, np.minimum), (self.high, np.maximum)):
            extreme[at] = pick(
                np.where(old > 0, extreme[at], anchor), pick.reduceat(outputs, starts)
            )
        self.n[at] += count

    def take(self, at: Bools | Ints) -> "Moments":
        return Moments(*(values[at] for values in vars(self).values()))

    def variance(self) -> Floats:
        """Sample variances. ``borrowing`` has what stands in for one of zero."""
        variance: Floats = self.m2 / np.maximum(self.n - 1, 1)
        return variance

    def jump(self) -> Floats:
        """m3 / m2, which for rare jumps of one size is that size; 0 if it cannot be had."""
        known = (self.m2 > 0) & np.isfinite(self.m3)
        jump: Floats = np.divide(self.m3, self.m2, out=np.zeros(len(self.m2)), where=known)
        return jump

    def varied(self) -> Bools:
        """Whether each one's outputs have differed by more than rounding."""
        varied: Bools = np.sqrt(self.variance()) > _ROUNDING * np.abs(self.mean)
        return varied

    def are_zero_or_one(self) -> bool:
        """Whether every output so far is 0 or 1, or every one is 0 or -1."""
        if not (self.mean.min() >= 0 or self.mean.max() <= 0) or np.abs(self.mean).max() > 1 + 1e-9:
            return False
        share = np.abs(self.mean)
        if self.m2.max() < 0.4:  # one unequal output gives at least a half
            return False
        return bool(
            (np.abs(self.m2 - self.n * share * (1 - share)) <= 1e-9 * self.m2 + 1e-14).all()
        )
