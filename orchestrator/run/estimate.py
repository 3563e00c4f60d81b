"""A rough estimate of how much of a run remains. It is only ever shown."""

import math
from collections import deque

import numpy as np

from stopping.aim import Aim

_FEWEST_STEPS = 6
_MOST_STEPS = 200  # that are fitted
_FURTHEST = 100  # times the replications so far; beyond that, a trend says nothing
_RATE_SECONDS = 300.0


def replications_to_go(trace: list[tuple[int, float]], aim: Aim) -> float | None:
    """Where the trend of the rule's quantity over the later half of ``trace`` meets its threshold.

    A risk falls about exponentially with the replications, so its logarithm is fitted.
    """
    recent = trace[len(trace) // 2 :]
    if aim.threshold is None or len(recent) < _FEWEST_STEPS // 2:
        return None
    n, value = np.array(recent[:: -(len(recent) // _MOST_STEPS + 1)], dtype=np.float64).T
    with np.errstate(all="ignore"):
        if aim.limit is not None:
            gap = np.log((value if aim.delta is None else 1 - value) / aim.limit)
        else:
            gap = np.log(value / aim.threshold) if aim.threshold > 0 else value
    n, gap = n[np.isfinite(gap)], gap[np.isfinite(gap)]
    if len(n) < _FEWEST_STEPS // 2 or not np.ptp(n):
        return None
    slope = np.dot(n - n.mean(), gap) / np.square(n - n.mean()).sum()
    rest = max(gap[0], 0.0) / -slope if slope < 0 else math.inf
    return float(rest) if rest < _FURTHEST * n[0] else None


class Rate:
    """Replications a second, over the last few minutes."""

    def __init__(self) -> None:
        self._marks: deque[tuple[float, int]] = deque()

    def mark(self, now: float, finished: int) -> None:
        if not self._marks or finished > self._marks[-1][1]:
            self._marks.append((now, finished))
        while len(self._marks) > _MOST_STEPS and now - self._marks[0][0] > _RATE_SECONDS:
            self._marks.popleft()

    def seconds_for(self, replications: float) -> float | None:
        if len(self._marks) < 2:
            return None
        (then, before), (now, finished) = self._marks[0], self._marks[-1]
        return replications * (now - then) / (finished - before)
