"""Choose anchors, alternatives that run on every common seed, and estimate each seed's effect."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stopping.arrays import Floats, Ints, largest, ranges
from stopping.beliefs.learning import levels
from stopping.beliefs.learning.kriging import Distances
from stopping.beliefs.learning.predictors import Predictors
from stopping.numerics.history import History
from stopping.sample import Series
from stopping.seed_pool import SeedPool

_CANDIDATES = 1_000  # the most sampled alternatives, among which anchors are chosen
_UPKEEP = 0.4  # of its seeds, that an anchor is expected to add before the next choice
_SMALLEST_LEVEL, _EQUAL_SAY = 40, 32  # alternatives that give a slope, and the outputs of each
_BLOCK = 1 << 14  # rows at a time


@dataclass(frozen=True, eq=False)
class Anchors:
    """As they stood at a fit. Copies of a study share them."""

    at: Ints
    weights: NDArray[np.float32]  # a row for each alternative
    means: Floats
    pool: SeedPool
    distances: Distances

    def __deepcopy__(self, memo: Any) -> "Anchors":
        return self

    @classmethod
    def of(cls, at: Ints, predictors: Predictors, outputs: History, pool: SeedPool) -> "Anchors":
        """Weights interpolate between the anchors, and fade with distance as the outputs show.

        The columns' units are those that leave the most sampled alternatives least noise. The
        fading is the slope of outputs on their luck, within alternatives that are about as far from
        an anchor. So luck that is not shared adds no noise.
        """
        n, by_seed, k = outputs.n, pool.by_seed(outputs, at), len(outputs.n)
        distances, repeated = Distances(predictors, np.maximum(n - 1.0, 0)), np.flatnonzero(n > 1)
        repeated = repeated[~np.isin(repeated, at)]

        def deviations(some: Ints) -> tuple[Ints, Floats, Floats]:
            """From their own means: whose they are in ``some``, the outputs, and the anchors'."""
            count = np.minimum(n[some], _EQUAL_SAY)
            whose, replication = np.repeat(np.arange(len(some)), count), ranges(0 * count, count)
            of_anchors = by_seed[pool.seed_of(some[whose], replication)]
            both = np.column_stack((outputs.take(some[whose], replication), of_anchors))
            both -= (np.add.reduceat(both, np.cumsum(count) - count) / count[:, None])[whose]
            return whose, both[:, 0], both[:, 1:]

        if len(at) > 1 and len(busy := repeated[largest(n[repeated], _CANDIDATES)]):
            whose, own, shared = deviations(busy)
            distances.tune(
                lambda: np.square(own - _dot(distances.weights(busy, at)[0][whose], shared)).sum()
            )
        weights, nearest = np.empty((k, len(at)), np.float32), np.empty(k)
        for part in _blocks(k):
            weights[part], nearest[part] = distances.weights(part, at)
        slopes = {0.0: 1.0}
        for level in levels.split(repeated[np.argsort(nearest[repeated])], _SMALLEST_LEVEL):
            if len(level):
                whose, own, shared = deviations(level)
                luck = _dot(weights[level][whose], shared)
                slope = (luck * own).sum() / (np.square(luck).sum() or np.inf)
                slopes[float(np.median(nearest[level]))] = min(max(slope, 0.0), 1.0)
        weights *= np.interp(nearest, list(slopes), list(slopes.values()))[:, None]
        weights[at] = np.eye(len(at))
        return cls(at, weights, by_seed.mean(axis=0), pool, distances)

    def split(
        self, outputs: History, by_seed: Floats, at: Ints, first: Ints, count: Ints
    ) -> tuple[Floats, Floats]:
        """These replications' outputs, and their luck."""
        who, replication = np.repeat(at, count), ranges(first, count)
        luck, of_anchors = np.empty(len(who)), by_seed - self.means
        for part in _blocks(len(who)):
            seed = self.pool.seed_of(who[part], replication[part])
            luck[part] = _dot(self.weights[who[part]], of_anchors[seed])
        return outputs.take(who, replication), luck

    def drift(self, by_seed: Floats) -> Floats:
        """What the anchors' further outputs have since added to every alternative's mean."""
        drift: Floats = np.einsum("ia,a->i", self.weights, by_seed.mean(axis=0) - self.means)
        return drift

    def doubt(self, by_seed: Floats, leader: int) -> Floats:
        """The variance that the anchors' means give to each one's difference from the leader."""
        values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(by_seed.T)) / len(by_seed))
        root, doubt = vectors * np.sqrt(np.maximum(values, 0)), np.empty(len(self.weights))
        for part in _blocks(len(doubt)):
            apart = (self.weights[part] - self.weights[leader]) @ root
            doubt[part] = _dot(apart, apart)
        return doubt


def nominees(series: Series, present: Anchors | None, count: int, seeds: int) -> Ints:
    """Up to ``count`` anchors: the best of the most sampled, then those nearest to where work goes.

    Each further one is that which brings most replications nearer to an anchor, for the ones that
    it lacks of so many ``seeds``.
    """
    n, mean = series.moments.n, series.moments.mean
    mean = mean if series.eligible is None else np.where(series.eligible, mean, -np.inf)
    at: Ints = np.lexsort((-mean, -n))[:_CANDIDATES]
    if present is None or (is_anchor := np.isin(at, present.at)).all():
        return at[:1]
    say = np.minimum(n[at], n[at][~is_anchor].max())  # an anchor's own count shows no need
    apart = present.distances.between(at, at)
    chosen = [int(np.where(2 * say >= say.max(), mean[at], -np.inf).argmax())]
    for _ in range(count - 1):
        gain = (np.maximum(apart[chosen].min(axis=0) - apart, 0) * say).sum(axis=1)
        chosen += [int((gain / ((1 + _UPKEEP) * seeds - n[at])).argmax())] * bool(gain.any())
    return at[chosen]


def _dot(a: NDArray[Any], b: Floats) -> Floats:
    """Row by row."""
    products: Floats = np.einsum("ra,ra->r", a, b)
    return products


def _blocks(rows: int) -> list[slice]:
    return [slice(low, low + _BLOCK) for low in range(0, rows, _BLOCK)]
