"""Record a search's history: the optimiser's generations, then the cohorts of the final race.

Each is stored before its outputs, which cannot be read without it. So a run is resumed or read
from this record, without running the optimiser again.
"""

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from orchestrator.study.round import Round
from stopping.arrays import Bools, Floats, Ints

FILLS = 64  # replications in a generation or a round at least, for as many workers
MOST_MEMBERS = 512  # designs in a generation


@dataclass(frozen=True, kw_only=True, eq=False)
class Generation:
    """Designs that each run the same ``count`` replications, numbered on from the last generation.

    To the run, an alternative is a place in a generation. The optimiser's centre is in place 0.
    """

    start: int  # the optimiser's, of which there may be several
    first: int
    count: int
    conditions: Ints  # those that it runs in, if they are kept apart; otherwise just 0
    designs: Floats  # all different
    points: Floats  # that the optimiser asked about
    places: Ints  # of their designs

    @property
    def size(self) -> int:
        """Its replications."""
        return len(self.designs) * len(self.conditions) * self.count

    def round(self, width: int, before: int) -> Round:
        samples = (np.arange(len(self.designs))[:, None] * width + self.conditions).ravel()
        first, count = (np.full_like(samples, n) for n in (self.first, self.count))
        return Round(samples, first, count, before)


@dataclass(frozen=True, kw_only=True, eq=False)
class Cohort:
    """A race just after some designs have joined it. They follow those that were in it."""

    number: int  # from 1
    designs: Floats
    surrounded: Bools  # which have their neighbours among them
    carried: Ints  # by sample, the replications so far
    leaders: Ints  # samples


@dataclass(eq=False)
class Course:
    """The generations of a search so far, and its latest cohort."""

    generations: list[Generation] = field(default_factory=list)
    cohort: Cohort | None = None  # the last

    def generation_of(self, replication: int) -> Generation:
        at = bisect_right(self.generations, replication, key=lambda each: each.first)
        return self.generations[at - 1]
