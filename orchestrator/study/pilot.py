"""What a forecast starts from: a small study of plain means that stands for the real one."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from orchestrator.study.decisions import Decisions
from orchestrator.study.settings import Settings
from stopping.arrays import Floats, Ints, best_first, distinct
from stopping.beliefs.base import SHOWN
from stopping.beliefs.paired import PairSummaries
from stopping.goals.base import Situation
from stopping.rules.base import Stop
from stopping.rules.precision import Precision
from stopping.sample import Series

_MOST = 400  # samples; beyond the more doubtful half of these, each stands for several
_MOST_WHOLE = 5_000  # the same, for a target that cannot be asked of a part
_COMMON = 32  # replications, from which the directions of paired noise are taken
_NEGLIGIBLE = 0.05  # of the allowed risk


class Known(NamedTuple):
    """One measure, in the user's sign. NaN where the outputs are too few.

    Under pairing a sample is known by its difference from a ``parent``, which is the leader most
    like it. Two such differences are correlated as the rows of ``direction`` are.
    """

    parent: Ints  # -1 for none
    mean: Floats
    sd: Floats  # of one replication
    direction: Floats | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Pilot:
    """Its size does not grow with the run, and it holds none of the user's code.

    A statistic counts as an output of its own, and a prior or existing data as so many outputs.
    """

    settings: Settings  # their ``stop`` is None if it was the user's own
    measures: dict[str, Known]
    n: Ints  # what each sample's estimates are worth, in replications
    stands_for: Floats  # how many samples of the real study
    crowd: float  # how many times this one's risk the real one has
    cost: float  # the mean of ``costs`` over the replications so far
    left: float | None  # replications, if the rule has fixed them

    @classmethod
    def of(cls, decisions: Decisions) -> "Pilot | None":
        """None if the outputs give no ground for a forecast."""
        settings, sample, situation = decisions.settings, decisions.sample, decisions.situation
        question, setup = settings.question, decisions.beliefs.setup
        series = question.series(sample)
        if situation is None and setup.first_counts is not None:
            return None
        if (thinned := _thinned(decisions, series[question.objective], situation)) is None:
            return None
        at, stands_for, crowd = thinned
        n, variances = sample.n[at], None
        if situation is not None:
            n = np.rint(situation.weight[at]).clip(SHOWN).astype(np.int64)
        estimates = {e.name: e for e in _estimates(situation)}
        measures, columns = {}, {}
        for name, each in series.items():
            sign, moments = sample.sign(name), each.moments.take(at)
            if each.is_column:
                columns[name] = sample.columns[name][at]
                continue
            mean = np.where(moments.n > 0, moments.mean, np.nan)
            sd = np.where((moments.n >= SHOWN) & ~np.isnan(mean), moments.variance() ** 0.5, np.nan)
            known = Known(np.full(len(at), -1), mean, sd)
            if name in question.objectives and each.outputs is not None and _pairs(settings):
                known = _paired(known, each, at, _hubs(decisions, at, sd))
            elif name in estimates and not settings.across.finite:
                posterior = estimates[name].posterior
                known = Known(known.parent, posterior.mean[at], posterior.scale[at] * np.sqrt(n))
                if name == question.objective and np.isinf(posterior.df[at]).mean() > 0.5:
                    variances = np.square(known.sd)
            if np.isnan(known.sd).all():
                return None
            measures[name] = known._replace(mean=sign * known.mean)
        if not any(np.nanmax(each.sd) > 0 for each in measures.values()):
            return None
        paired = any(each.direction is not None for each in measures.values())
        first = max([settings.n0, *(each.fewest for each in question.statistics.values())])
        own = not isinstance(settings.stop, Stop) or callable(getattr(settings.stop, "cost", None))
        plain = replace(
            settings.among(at, n),
            stop=None if own else settings.among(at, n).stop,
            allocation=settings.allocation if isinstance(settings.allocation, str) else "auto",
            n0=first if situation is None or decisions.rule.remembers else SHOWN,
            crn=paired and bool(settings.crn),
            prior="reference",
            variances=variances,
            named=tuple(question.measures),
            columns=columns,
            **dict.fromkeys(("data", "predictors", "carried", "streams")),
            seed_pool=1,
        )
        costs = settings.costs
        return cls(
            settings=plain,
            measures=measures,
            n=n,
            stands_for=stands_for,
            crowd=crowd,
            cost=1.0 if costs is None else float(np.average(costs, weights=sample.n)),
            left=decisions.rule.left(sample.n, setup),
        )


def _estimates(situation):
    if situation is None:
        return []
    return [*situation.estimates.limited.values(), *situation.estimates.objectives]


def _pairs(settings: Settings) -> bool:
    """Whether the rule looks at paired differences."""
    stop = settings.stop
    return settings.aligned and not (isinstance(stop, Precision) and stop.baseline is None)


def _thinned(
    decisions: Decisions, objective: Series, situation: Situation | None
) -> tuple[Ints, Floats, float] | None:
    """The samples that are kept, how many each stands for, and ``Pilot.crowd``."""
    settings, target = decisions.settings, decisions.goal.target
    k, width = settings.k, settings.across.width
    count, most = k // width, max(_MOST // width, 20)
    if count <= most or not (target.leading and target.depth < most // 4):
        return (np.arange(k), np.ones(k), 1.0) if k <= _MOST_WHOLE or count <= most else None
    order, doubtful = best_first(np.nan_to_num(objective.moments.mean, nan=-np.inf)), count
    if situation is not None and decisions.rule.by_posterior:
        open_ = distinct(situation.goal.undecided(situation, _NEGLIGIBLE) // width)
        order, doubtful = np.concatenate((open_ * width, order)), len(open_)
    order = distinct(np.append(_hubs(decisions, np.arange(k), np.ones(k)), order) // width)
    edges = np.append(np.arange(most // 2), np.geomspace(most // 2, count, most // 2 + 1))
    edges = np.unique(np.rint(edges).astype(np.int64))
    kept, stands_for = order[(edges[:-1] + edges[1:]) // 2], np.diff(edges).astype(np.float64)
    by_position = np.argsort(kept)
    at = (kept[by_position, None] * width + np.arange(width)).ravel()
    crowd = max(doubtful / max(np.count_nonzero(edges[:-1] < doubtful), 1), 1.0)
    return at, stands_for[by_position].repeat(width), crowd


def _hubs(decisions: Decisions, at: Ints, sd: Floats) -> Ints:
    """The places in ``at`` of those that others are compared with, the most sampled first."""
    sample, baseline = decisions.sample, getattr(decisions.settings.stop, "baseline", None)
    wanted = decisions.leaders if baseline is None else sample.ids[[baseline]]
    n = np.where(np.isnan(sd), 0, sample.n[at])
    hubs = np.flatnonzero(np.isin(sample.ids[at], wanted) & ~np.isnan(sd))
    return hubs[best_first(1.0 * n[hubs])] if len(hubs) else n.argmax(keepdims=True)


def _paired(own: Known, series: Series, at: Ints, hubs: Ints) -> Known:
    if not len(seen := np.flatnonzero(~np.isnan(own.sd))):
        return own
    outputs = series.history
    common = np.zeros((len(at), min(outputs.n[at[seen]].min(), _COMMON)))
    common[seen] = outputs.block(at[seen], 0, common.shape[1])
    common -= common.mean(axis=1, keepdims=True)
    apart = np.square(common[hubs]).sum(axis=1) - 2 * common @ common[hubs].T
    apart[hubs] += np.triu(np.full((len(hubs), len(hubs)), np.inf))  # so that it makes a tree
    parent = hubs[apart.argmin(axis=1)]
    parent[hubs[0]] = -1
    child = seen[seen != hubs[0]]
    mean, sd = np.where(np.isnan(own.sd), np.nan, own.mean), own.sd.copy()
    if len(child):
        i, j = at[child], at[parent[child]]
        mean[child], squares = PairSummaries().of(outputs, i, j)[:2]
        sd[child] = np.sqrt(squares / (np.minimum(outputs.n[i], outputs.n[j]) - 1))
        common[child] -= common[parent[child]]
    return Known(parent, mean, sd, common)
