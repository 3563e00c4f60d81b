"""Choose the grid's coordinates: its origin, its unit and its lower limit of integration."""

import math
from dataclasses import dataclass

import numpy as np

from stopping.arrays import Floats, Ints
from stopping.numerics.posterior import Posterior
from stopping.numerics.tail import LARGEST, Tail, loss_reach, reach
from stopping.numerics.tolerance import CUT, ToleranceError

_TOP = 40  # the leader's rivals are all below the 40th best mean with probability under CUT
_STRONG = 1024  # rivals that are asked where the maximum lies
_LADDER = np.linspace(0, 1, 17)[1:]
_FINEST = 1e-280  # the smallest scale, as a share of the largest, that floats can carry


@dataclass(frozen=True)
class Frame:
    """x = (w - origin) / unit. Panels are laid out in u = asinh(x / width).

    The maximum lies below ``floor`` with probability at most CUT, and no point mass lies above it.
    """

    origin: float
    unit: float
    floor: float = 0.0
    width: float = 1.0

    @property
    def grain(self) -> float:
        """The length against which pEOC's errors count: one huge scale must not blunt it."""
        return max(min(self.width, 1.0), 1e-12)

    def place(self, mean: Floats, shift: float = 0.0) -> Floats:
        """The x of ``mean + shift``."""
        with np.errstate(over="ignore"):
            x = mean - self.origin
            x += shift
            x /= self.unit
        clipped: Floats = np.minimum(np.maximum(x, -LARGEST, out=x), LARGEST, out=x)
        return clipped

    def u(self, x: Floats) -> Floats:
        return np.arcsinh(x / self.width)


def frame_for(posterior: Posterior, leader: int) -> Frame:
    """A frame whose origin is at the sharpest feature of L, where floats are densest.

    An alternative above the floor is within a few of its own scales of the floor, or it would
    have set the floor itself. So even a scale of 1e-20 beside one of 1 is resolved.
    """
    unit = math.ldexp(0.5, math.frexp(posterior.scale.max())[1])  # a power of two divides exactly
    crowd = len(posterior) >= _TOP
    top = _largest(posterior.mean, _TOP) if crowd else slice(None)
    mean, scale, df = posterior.mean[top], posterior.scale[top] / unit, posterior.df[top]

    depth = scale * reach(df, CUT)
    frame = Frame(float(posterior.mean[leader]), unit)
    for _ in range(2):  # the second pass tells apart means that the first origin rounded together
        frame = Frame(float(mean[(frame.place(mean) - depth).argmax()]), unit)
    x = frame.place(mean)
    floor = float((x - depth).max())
    crowded = crowd and x.min() > floor
    if crowded:
        frame, floor = Frame(float(mean.min()), unit), 0.0
        x = frame.place(mean)

    felt = (posterior.scale[top] > 0) & (x + depth >= floor)
    if (scale[felt] < _FINEST).any():
        raise ToleranceError(f"the scales differ by a factor of more than {1 / _FINEST:g}")
    frame = Frame(frame.origin, unit, floor, float(np.hypot(scale, x)[felt].min(initial=1.0)))
    if crowded:
        return _raise_floor(posterior, leader, frame)
    # pEOC integrates the left tail, which for few df is far longer than its probability suggests.
    floor = float((x - scale * loss_reach(df, CUT * frame.grain)).max())
    return Frame(frame.origin, unit, max(floor, float(x.min())) if crowd else floor, frame.width)


def _largest(values: Floats, count: int) -> Ints:
    """The positions of the ``count`` largest values. A sample's cut-off spares most of the work."""
    if len(values) > 50 * count:
        rank = count // 16 + 8
        above = np.flatnonzero(values >= np.partition(values[::32], -rank)[-rank])
        if len(above) >= count:
            return above[np.argpartition(values[above], -count)[-count:]]
    return np.argpartition(values, -count)[-count:]


def _raise_floor(p: Posterior, leader: int, frame: Frame) -> Frame:
    """The frame moved up to where the strongest rivals alone keep the maximum above the floor.

    This only saves work: the lowest panels are those on which every alternative is felt.
    """
    with np.errstate(over="ignore"):
        strength = p.mean + 2 * p.scale
    strength[leader] = -np.inf
    count = min(max(len(p) // 64, 100), _STRONG, len(p) - 1)
    strong = _largest(strength, count)
    strong = strong[(p.scale[strong] / frame.unit > _FINEST) & (strong != leader)]
    if len(strong) < _TOP:
        return frame
    mean, scale = frame.place(p.mean[strong]), p.scale[strong] / frame.unit
    ladder = _LADDER * np.partition(mean + 3 * scale, -4)[-4]
    with np.errstate(over="ignore"):
        z = (ladder[:, None] - mean) / scale
    total = Tail(p.df[strong], rough=True).log_cdf(z).sum(axis=1)
    below = int((total < 1.02 * math.log(CUT)).sum())  # with room for the rough table's error
    floor = float(ladder[below - 1]) if below else 0.0
    width = float(ladder[min(int((total < -1).sum()), len(ladder) - 1)]) - floor
    if not width > 0 or (not below and frame.width < 1e-3 * width):  # keep a sharp floor in focus
        return frame
    origin = frame.origin + floor * frame.unit
    return Frame(origin, frame.unit, floor - (origin - frame.origin) / frame.unit, width)
