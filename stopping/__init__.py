"""Posterior probability of good selection and expected opportunity cost, computed exactly."""

from stopping.numerics.posterior import Posterior
from stopping.numerics.quantities import eoc, pgs, shortlist
from stopping.numerics.tolerance import ToleranceError

__all__ = ["Posterior", "ToleranceError", "eoc", "pgs", "shortlist"]
