"""Equal allocation: every alternative gets the same number of replications."""

import numpy as np

from stopping.arrays import Ints
from stopping.goals.base import Situation


class Equal:
    """Whole passes over the alternatives, at least one a round (Eckman and Henderson 2022)."""

    def __call__(self, situation: Situation, size: int) -> Ints:
        k = len(situation.posterior)
        return np.full(k, max(1, size // k), dtype=np.int64)
