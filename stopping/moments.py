"""Running counts, means and central moments of every alternative's outputs."""

from dataclasses import dataclass

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.validation import InputError

_CHUNK = 1 << 16  # alternatives merged at a time, to keep temporaries small
_ALIEN = 1e6  # times the median: such a variance is a penalty's, and is not pooled


@dataclass(eq=False)
class Moments:
    """Per alternative: the count, the mean, and the sums of squared and cubed deviations."""

    n: Ints
    mean: Floats
    m2: Floats
    m3: Floats

    @classmethod
    def empty(cls, k: int) -> "Moments":
        return cls(np.zeros(k, dtype=np.int64), np.zeros(k), np.zeros(k), np.zeros(k))

    def turned(self, sign: float) -> "Moments":
        """A copy, for the outputs times ``sign``, which is 1 or -1."""
        return Moments(self.n.copy(), sign * self.mean, self.m2.copy(), sign * self.m3)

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
        self.n[at] += count

    def variance(self) -> Floats:
        """Sample variances, where an alternative that has not varied borrows the pooled one.

        Ten zeros from a 0/1 model are not certainty, and must not be taken for it.
        """
        variance: Floats = self.m2 / np.maximum(self.n - 1, 1)
        flat = variance == 0
        if flat.any() and not flat.all():
            pooled = variance <= _ALIEN * np.quantile(variance[~flat], 0.5, method="lower")
            variance[flat] = self.m2[pooled].sum() / np.maximum(self.n[pooled] - 1, 0).sum()
        return variance
