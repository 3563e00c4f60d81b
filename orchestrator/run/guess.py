"""Guessing which replications later rounds will want. It works on a copy, and decides nothing."""

from dataclasses import dataclass, replace

import numpy as np

from orchestrator.study.core import StudyCore
from orchestrator.study.round import Replications, Round
from orchestrator.study.settings import round_that_fills
from orchestrator.study.survivors import AnyStudy, Survivors
from stopping.arrays import Ints, ranges

_FEWEST_OUTPUTS = 3  # of an alternative, for a posterior
_SHARE = 0.75  # of the outputs in hand, which must meet the rule for guessing to pause
_NEAR = 4  # rounds


@dataclass(frozen=True, kw_only=True, eq=False)
class Prospect:
    """What is known beyond the study's posterior. Counts have one entry an alternative."""

    arrived: Replications
    ahead: Ints  # replications that have been started, but not planned
    size: int  # about how many guesses are wanted
    workers: int


def guess(study: AnyStudy, prospect: Prospect) -> Ints:
    """How many more replications of each alternative to start. Call it between two decisions.

    It asks the allocation twice: what the next few rounds will want if the posterior stays as it
    is, and what it would want on every output that has arrived. The second pauses once those
    outputs would meet the rule with a margin. Where the second cannot be asked, the first looks
    further.
    """
    if isinstance(study, Survivors):
        return _among_survivors(study, prospect)
    sees_far = study.can_suppose
    depth = _NEAR * study.rounds[-1].size if sees_far else 2 * round_that_fills(prospect.workers)
    counts = np.zeros_like(prospect.ahead)
    if study.last is not None:
        near = _near(study, min(depth, study.replications)) - prospect.ahead
        counts = np.maximum(near, 0)
    if sees_far and counts.sum() < prospect.size:
        counts += _far(study, prospect, counts)
    return counts


def _among_survivors(study: Survivors, prospect: Prospect) -> Ints:
    counts, arrived, alive = np.zeros_like(prospect.ahead), prospect.arrived, study.alive
    if study.in_step:
        usable = arrived[np.isfinite(arrived.outputs) & np.isin(arrived.alternative, alive)]
        keys = Replications.keys_of(alive.searchsorted(usable.alternative), usable.replication)
        theirs = replace(prospect, arrived=replace(usable, keys=keys), ahead=prospect.ahead[alive])
        counts[alive] = guess(study.core, theirs)
        counts[list(study.failures.lost_at)] = 0
    return counts


def _near(study: StudyCore, depth: int) -> Ints:
    pending = study.planned - study.counts
    if not study.has_own_allocation:
        return study.copy().would_plan(pending, depth)
    # A user's code may keep state, so it is not asked. Its next rounds are taken to be alike.
    shares: Ints = np.ceil(pending * (depth / pending.sum())).astype(np.int64)
    return shares


def _far(study: StudyCore, prospect: Prospect, chosen: Ints) -> Ints:
    counts, arrived = study.counts, prospect.arrived
    if study.keeps_order:
        arrived = _without_gaps(arrived, counts)
    seen = counts + np.bincount(arrived.alternative, minlength=len(counts))
    pending = study.planned + prospect.ahead + chosen - seen
    # No more are under way than have arrived, as each output changes what is worth running.
    size = min(prospect.size - int(chosen.sum()), int(seen.sum() - pending.sum()))
    if size <= 0:
        return np.zeros_like(counts)
    lacking = np.maximum(np.minimum(_FEWEST_OUTPUTS, study.planned) - seen, 0)
    if lacking.any():  # all of a slow alternative's may be missing; the others' stand in
        if not len(arrived):
            return np.zeros_like(counts)
        arrived = Replications.joined([arrived, _stand_ins(arrived, seen, lacking)])
    supposed = study.copy()
    supposed.suppose(Round.of(arrived))
    pending = np.maximum(pending - lacking, 0)
    wanted = supposed.would_plan(pending, size, ask_rule=True)
    if wanted.any() or study.goal.aim.limit is None or _met_with_margin(study, arrived):
        return wanted
    return supposed.would_plan(pending, size)


def _met_with_margin(study: StudyCore, arrived: Replications) -> bool:
    """The run will take another path than the copy, and often a longer one.

    Whatever it then lacks is started late, and the slowest of that holds it up once more.
    """
    counts, at = study.counts, arrived.alternative
    seen = counts + np.bincount(at, minlength=len(counts))
    place = np.arange(len(at)) - at.searchsorted(at)
    kept = np.maximum(seen * _SHARE, np.minimum(seen, study.planned))
    supposed = study.copy()
    supposed.suppose(Round.of(arrived[counts[at] + place < kept[at]]))
    return not supposed.would_plan(np.zeros_like(counts), 1, ask_rule=True).any()


def _without_gaps(arrived: Replications, counts: Ints) -> Replications:
    """Each alternative's outputs up to the first that is missing."""
    at = arrived.alternative
    place = np.arange(len(at)) - at.searchsorted(at)
    return arrived[arrived.replication == counts[at] + place]


def _stand_ins(arrived: Replications, seen: Ints, lacking: Ints) -> Replications:
    at = np.flatnonzero(lacking)
    some = arrived[np.random.default_rng(0).integers(len(arrived), size=lacking.sum())]
    keys = Replications.keys_of(np.repeat(at, lacking[at]), ranges(seen[at], lacking[at]))
    return Replications(keys, some.outputs, some.others)
