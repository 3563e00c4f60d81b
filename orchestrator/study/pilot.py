"""What a forecast starts from: a small study of plain means that stands for the real one."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from orchestrator.study.decisions import Decisions
from orchestrator.study.settings import Settings
from stopping.arrays import Bools, Floats, Ints, best_first, distinct
from stopping.beliefs.base import SHOWN
from stopping.beliefs.paired import PairSummaries
from stopping.goals.base import Situation
from stopping.numerics.moments import Moments
from stopping.rules.base import Stop
from stopping.rules.precision import Precision
from stopping.safeguard.wrapper import FEWEST
from stopping.sample import Series

_MOST = 400  # samples; beyond the more doubtful half of these, each stands for several
_MOST_WHOLE = 5_000  # the same, for a target that cannot be asked of a part
_ROWS = 256  # paired replications that are kept
_NEGLIGIBLE = 0.05  # of the allowed risk


class Known(NamedTuple):
    """One measure, in the user's sign. NaN where the outputs are too few.

    Under pairing a sample is known by its difference from a ``parent``, which is the leader most
    like it.
    """

    parent: Ints  # -1 for none
    mean: Floats
    sd: Floats  # of one replication
    skew: Floats | float = 0.0
    has_prior: bool = False  # whether the estimates are a posterior's, which has pooled them
    rows: Floats | None = None  # under pairing: its first differences, but for a constant

    @property
    def kin(self) -> Bools:
        """Those whose numbers are of one kind: all, or under pairing the differences."""
        return (self.parent >= 0) | (self.rows is None)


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
        worth = sample.n if situation is None else np.rint(situation.weight).clip(SHOWN)
        n = worth[at].astype(np.int64)
        measures = {
            name: _known(decisions, name, each, at, n)
            for name, each in series.items()
            if not each.is_column
        }
        spreads = [each.sd[~np.isnan(each.sd)] for each in measures.values()]
        if not (all(map(len, spreads)) and any(map(np.any, spreads))):
            return None
        costs = settings.costs
        return cls(
            settings=_plain(decisions, at, n, measures),
            measures=measures,
            n=n,
            stands_for=stands_for,
            crowd=crowd,
            cost=1.0 if costs is None else float(np.average(costs, weights=sample.n)),
            left=decisions.rule.left(sample.n, setup),
        )


def _plain(decisions: Decisions, at: Ints, n: Ints, measures: dict[str, Known]) -> Settings:
    settings, situation = decisions.settings.among(at, n), decisions.situation
    question, stop = settings.question, settings.stop
    own = not isinstance(stop, Stop) or callable(getattr(stop, "cost", None))
    first = max([settings.n0, *(each.fewest for each in question.statistics.values())])
    variances, objective = None, measures.get(question.objective)
    if objective is not None and objective.rows is None:
        normal = situation is not None and np.isinf(situation.posterior.df[at]).mean() > 0.5
        given = decisions.beliefs.setup.own_variances
        variances = np.square(objective.sd) if normal else None if given is None else given[at]
    paired = any(each.rows is not None for each in measures.values())
    return replace(
        settings,
        stop=None if own else stop,
        allocation=settings.allocation if isinstance(settings.allocation, str) else "auto",
        n0=first if situation is None or decisions.rule.remembers else SHOWN,
        crn=paired and bool(settings.crn),
        prior="reference",
        variances=variances,
        named=tuple(question.measures),
        columns={name: cells for name, cells in settings.columns.items() if name not in measures},
        data=None,
        predictors=None,
        carried=None,
        streams=None,
        seed_pool=1,
    )


def _known(decisions: Decisions, name: str, series: Series, at: Ints, n: Ints) -> Known:
    settings, situation, moments = decisions.settings, decisions.situation, series.moments.take(at)
    mean = np.where(moments.n > 0, moments.mean, np.nan)
    sd = np.where((moments.n >= SHOWN) & ~np.isnan(mean), np.sqrt(moments.variance()), np.nan)
    known = Known(np.full(len(at), -1), mean, sd, _skew(moments))
    if name in settings.question.objectives and series.outputs is not None and _pairs(settings):
        hubs = _hubs(np.isin(at, _leaders(decisions)), moments.n * ~np.isnan(sd))
        known = _paired(known, series, at, hubs)
    elif situation is not None and not settings.across.finite:
        estimates = situation.estimates
        found = {**estimates.limited, **{each.name: each for each in estimates.objectives}}[name]
        posterior, belief = found.posterior, found.belief
        if series.moments.varied().any():  # without the safeguard, which a play has of its own
            posterior = belief.marginals(belief.seen(found.series), situation.executor)[0]
        known = known._replace(
            mean=posterior.mean[at],
            sd=posterior.scale[at] * np.sqrt(n),
            has_prior=bool((found.weight != situation.replications).any()),
        )
    sign = decisions.sample.sign(name)
    rows = None if known.rows is None else sign * known.rows
    return known._replace(mean=sign * known.mean, skew=sign * known.skew, rows=rows)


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
    order = distinct(np.append(_leaders(decisions), order) // width)
    edges = np.append(np.arange(most // 2), np.geomspace(most // 2, count, most // 2 + 1))
    edges = np.unique(np.rint(edges).astype(np.int64))
    kept, stands_for = order[(edges[:-1] + edges[1:]) // 2], np.diff(edges).astype(np.float64)
    by_position = np.argsort(kept)
    at = (kept[by_position, None] * width + np.arange(width)).ravel()
    crowd = max(doubtful / max(int((edges[:-1] < doubtful).sum()), 1), 1.0)
    return at, stands_for[by_position].repeat(width), crowd


def _leaders(decisions: Decisions) -> Ints:
    """The positions of those that the others are compared with."""
    baseline = getattr(decisions.settings.stop, "baseline", None)
    leaders = decisions.sample.ids.searchsorted(decisions.leaders)
    return leaders if baseline is None else np.array([baseline])


def _hubs(leaders: Bools, n: Ints) -> Ints:
    """Those that may be parents, the most sampled first. Several leaders may soon be any."""
    hubs = np.flatnonzero(leaders & (n >= SHOWN))
    if len(hubs) > 1:
        hubs = np.flatnonzero(n >= np.quantile(n[hubs], 0.25))[:_MOST]
    return hubs[np.argsort(-n[hubs], kind="stable")] if len(hubs) else np.array([n.argmax()])


def _paired(own: Known, series: Series, at: Ints, hubs: Ints) -> Known:
    """Each sample by its difference from the hub from which it varies least."""
    if not len(seen := np.flatnonzero(~np.isnan(own.sd))):
        return own
    outputs = series.history
    has = np.arange(min(outputs.n[at].max(), _ROWS)) < outputs.n[at, None]
    row, replication = np.nonzero(has)
    x, count = np.zeros(has.shape), 1.0 * has
    x[has] = outputs.take(at[row], replication) - own.mean[row]
    common = np.maximum(count @ count[hubs].T, 1)
    sums = x @ count[hubs].T - count @ x[hubs].T
    squares = x**2 @ count[hubs].T + count @ x[hubs].T ** 2 - 2 * x @ x[hubs].T
    apart = squares / common - np.square(sums / common)
    apart[hubs] += np.triu(np.full((len(hubs), len(hubs)), np.inf))  # so that it makes a tree
    parent = hubs[apart.argmin(axis=1)]
    parent[hubs[0]] = -1
    mean, sd = np.where(np.isnan(own.sd), np.nan, own.mean), own.sd.copy()
    if len(child := seen[seen != hubs[0]]):
        i, j = at[child], at[parent[child]]
        n = np.minimum(outputs.n[i], outputs.n[j])
        mean[child], m2 = PairSummaries().of(outputs, i, j)[:2]
        sd[child] = np.sqrt(m2 / (n - 1))
        x[child], has[child] = x[child] - x[parent[child]], has[child] & has[parent[child]]
    return Known(parent, mean, sd, rows=np.where(has & ~np.isnan(sd)[:, None], x, np.nan))


def _skew(moments: Moments) -> Floats:
    """Each sample's skewness, drawn toward that of all as far as the sample is small.

    Small samples understate it, which Hazen's factor of 1 + 8.5 / n allows for.
    """
    n, usable = moments.n, (moments.n >= SHOWN) & moments.varied()
    own = np.divide(moments.jump(), np.sqrt(moments.variance()), out=np.zeros(len(n)), where=usable)
    own *= n / np.maximum(n - 2, 1) * (1 + 8.5 / np.maximum(n, 10))
    pooled = np.average(own, weights=n * usable) if usable.any() else 0.0
    skew: Floats = (n * usable * own + FEWEST * pooled) / (n * usable + FEWEST)
    return skew
