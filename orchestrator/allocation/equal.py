"""Equal allocation."""

import numpy as np

from stopping.arrays import Ints
from stopping.evidence import Evidence


class Equal:
    """Whole passes over the alternatives, at least one a round (Eckman and Henderson 2022)."""

    def __call__(self, evidence: Evidence, size: int) -> Ints:
        k = len(evidence.posterior)
        return np.full(k, max(1, size // k), dtype=np.int64)
