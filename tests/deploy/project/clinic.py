"""A model with settings for the caller to change, which draws from the global generators."""

from random import gauss

import scipy.stats
import witness
from numpy.random import normal

DEMAND = 1


class g:
    service = scipy.stats.expon()


def cost(staff, rng):
    witness.attend()
    draws = {"y": gauss(staff, 1), "service": g.service.rvs(), "numpy": normal()}  # noqa: NPY002
    return draws | {"settings": DEMAND + witness.SHIFT}
