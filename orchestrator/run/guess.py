"""Predict which replications later rounds will plan, so that idle workers can run them ahead."""

from dataclasses import dataclass

import numpy as np

from orchestrator.study.core import StudyCore
from orchestrator.study.decisions import Decisions
from orchestrator.study.round import Replications
from orchestrator.study.settings import round_that_fills
from stopping.arrays import Ints, ranges
from stopping.rules.base import Stop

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


def guess(study: StudyCore, prospect: Prospect) -> Ints:
    """How many more replications of each alternative to start. Call it between two decisions.

    It asks the allocation twice: what the next few rounds will want if the posterior stays as it
    is, and what it would want on every output that has arrived. The second pauses once those
    outputs would meet the rule with a margin. Where the second cannot be asked, the first looks
    further.
    """
    decisions, counts = study.decisions, np.zeros_like(prospect.ahead)
    if not study.in_step:
        return counts
    ids, arrived = decisions.sample.ids, prospect.arrived
    if len(ids) < len(counts) or study.failures.lost_at:
        arrived = arrived[arrived.outputs.done & np.isin(arrived.alternative, ids)]
    sees_far, ahead = _can_suppose(decisions), prospect.ahead[ids]
    depth = (
        _NEAR * decisions.rounds[-1].size if sees_far else 2 * round_that_fills(prospect.workers)
    )
    if decisions.last is not None:
        counts[ids] = np.maximum(_near(decisions, min(depth, decisions.replications)) - ahead, 0)
    if sees_far and (size := prospect.size - int(counts.sum())) > 0:
        counts[ids] += _far(study, arrived, ahead + counts[ids], size)
    counts[list(study.failures.lost_at)] = 0
    return study.settings.across.possible(counts, study.planned + prospect.ahead)


def _can_suppose(decisions: Decisions) -> bool:
    """True if planning on a copy is safe: the rule and allocation are ours, and keep no state."""
    built_in = isinstance(decisions.settings.stop, Stop) and isinstance(
        decisions.settings.allocation, str
    )
    unfitted = decisions.beliefs.first.first_counts is not None and decisions.last is None
    return built_in and not decisions.rule.remembers and not unfitted


def _near(decisions: Decisions, depth: int) -> Ints:
    pending = decisions.planned - decisions.sample.n
    if isinstance(decisions.settings.allocation, str):
        return decisions.copy().would_plan(pending, depth)
    # A user's code may keep state, so it is not asked. Its next rounds are taken to be alike.
    shares: Ints = np.ceil(pending * (depth / pending.sum())).astype(np.int64)
    return shares


def _far(study: StudyCore, arrived: Replications, ahead: Ints, size: int) -> Ints:
    """``ahead`` and what it returns are by position among those that remain."""
    decisions, ids = study.decisions, study.decisions.sample.ids
    taken = np.zeros_like(study.counts)
    taken[ids] = decisions.sample.n
    if decisions.sample.in_order:
        arrived = arrived[arrived.replication == _numbers(arrived, taken)]  # up to the first gap
    seen = taken + np.bincount(arrived.alternative, minlength=len(taken))
    pending = decisions.planned + ahead - seen[ids]
    # No more are under way than have arrived, as each output changes what is worth running.
    size = min(size, int(seen.sum() - pending.sum()))
    lacking = np.maximum(np.minimum(_FEWEST_OUTPUTS, decisions.planned) - seen[ids], 0)
    if size <= 0 or (lacking.any() and not len(arrived)):
        return np.zeros_like(pending)
    if lacking.any():  # all of a slow alternative's may be missing; the others' stand in
        some = arrived[np.random.default_rng(0).integers(len(arrived), size=lacking.sum())]
        keys = Replications.keys_of(np.repeat(ids, lacking), ranges(seen[ids], lacking))
        arrived = Replications.joined([arrived, Replications(keys, some.outputs)])
        seen[ids] += lacking
    supposed, pending = decisions.copy(), np.maximum(pending - lacking, 0)
    supposed.suppose(arrived)
    wanted = supposed.would_plan(pending, size, ask_rule=True)
    if wanted.any() or decisions.goal.aim.limit is None:
        return wanted
    # The run will take another path than the copy, and often a longer one. Whatever it then lacks
    # is started late, and holds it up once more. So a part of the outputs must meet the rule too.
    kept, part = np.maximum(seen * _SHARE, np.minimum(seen, study.planned)), decisions.copy()
    part.suppose(arrived[_numbers(arrived, taken) < kept[arrived.alternative]])
    met = not part.would_plan(np.zeros_like(pending), 1, ask_rule=True).any()
    return wanted if met else supposed.would_plan(pending, size)


def _numbers(arrived: Replications, taken: Ints) -> Ints:
    """The number that each would have, if its alternative's came without gaps."""
    at = arrived.alternative
    numbers: Ints = taken[at] + np.arange(len(at)) - at.searchsorted(at)
    return numbers
