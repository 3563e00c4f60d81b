"""What no posterior can see in a small sample: how many outputs to insist on, and what to say."""

import math

import numpy as np

from stopping.arrays import Bools, Floats, Ints, best_first
from stopping.numerics.moments import Moments
from stopping.safeguard import widening
from stopping.sample import Series
from stopping.targets import Target

FEWEST = 30  # replications of a selected alternative: ten cannot show their skew
FEWEST_EQUAL = 300  # the same if they are all equal, which makes an unseen event rarer than 1%
_CROWD = 20  # contenders, whose samples together do show a skew that they share
_SEARCH = 2_000  # outputs in all without an event, after which a run gives up on seeing one
_SKEWED, _MOST_SKEWED = 12.0, 250  # replications for each unit of squared skewness, and at most
_FEW = 4  # contenders, up to which that applies
_COCHRAN = 25.0  # a mean is nearly normal from n = 25 skewness^2 on (Cochran's rule)
_RISK = 0.05  # of the stated limit on an unseen event's frequency


def fewest(moments: Moments, selected: tuple[int, ...], *, paired: bool) -> Ints:
    """The replications that each alternative must have before a run may stop on ``selected``.

    A difference needs both sides, so under ``paired`` the runner-up must have them too.
    """
    at, counts = np.array(selected), np.zeros_like(moments.n)
    counts[at] = FEWEST
    if not moments.are_zero_or_one():  # there the size of an unseen event is known
        counts[at[~moments.varied()[at]]] = FEWEST_EQUAL
    rivals = np.flatnonzero(counts == 0)
    if len(rivals) and (paired or moments.n[rivals].sum() < FEWEST):
        runner_up = rivals[moments.mean[rivals].argmax()]
        counts[runner_up] = FEWEST - (
            0 if paired else moments.n[rivals].sum() - moments.n[runner_up]
        )
    return counts


def in_normal_crowd(moments: Moments) -> bool:
    """Whether the leader is one of many close contenders whose outputs pass for normal."""
    near = widening.contenders(moments)
    if near.sum() < _CROWD or not moments.varied()[near].all() or moments.are_zero_or_one():
        return False
    return widening.tail(moments, near) is None


def close_calls(
    score: Floats, selected: tuple[int, ...], target: Target, series: Series
) -> list[list[int]]:
    """The pairs on whose order an answer hangs most.

    With many cuts there are none, as their summed risk already calls for large samples.
    """
    if target.single_best:
        leader, rival = max(selected, key=lambda i: score[i]), np.ones(len(score), dtype=np.bool_)
        if series.near is not None and series.eligible is not None:
            rival = series.near | series.eligible
        rivals = np.setdiff1d(np.flatnonzero(rival), [leader], assume_unique=True)
        return [[leader, int(rivals[score[rivals].argmax()])]] if len(rivals) else []
    order = best_first(score)
    if series.eligible is not None:
        order = order[series.eligible[order]]
    cuts = [cut for cut in target.edges[1:-1].tolist() if cut < len(order)]
    return [order[cut - 1 : cut + 1].tolist() for cut in cuts] if len(cuts) <= _FEW else []


def for_skew(n: Ints, pair: list[int], witnesses: Moments, near: Bools, sides: int = 1) -> Ints:
    """The replications to add before a narrow lead in ``pair`` is believed.

    Samples that are small for their skewness stray far enough to stop a run on a lucky streak. The
    two grow by half at a time, as the lead may become clear on the way. Among many ``near``
    witnesses, their summed risk already calls for large samples. A witness that is a difference
    has two ``sides``, and the skew of one is diluted by the other.
    """
    more = np.zeros_like(n)
    if near.sum() <= _FEW and (found := widening.tail(witnesses, near)) is not None:
        wanted = min(math.ceil(sides * _SKEWED * found.skewness**2), _MOST_SKEWED)
        more[pair] = np.clip(wanted - n[pair], 0, n[pair] // 2)
    return more


def in_search(n: Ints, *, paired: bool) -> Ints | None:
    """The replications to add to ``n`` in search of an event; None once there are enough."""
    k = len(n)
    # Under common random numbers, many alternatives may show no more than one does.
    each = max(math.ceil(_SEARCH / k), min(_SEARCH // 2, 50 * _SEARCH // k) if paired else 0)
    return np.clip(each - n, 0, n) if n.min() < each else None


def pass_for_normal(
    moments: Moments, selected: tuple[int, ...], depth: int = 0, near: Bools | None = None
) -> bool:
    near = widening.contenders(moments, depth) if near is None else near
    return bool(
        moments.varied()[list(selected)].all()
        and not moments.are_zero_or_one()
        and widening.tail(moments, near) is None
    )


def small_sample(moments: Moments, selected: tuple[int, ...]) -> tuple[str, ...]:
    """For outputs that were taken as normal only for want of evidence against it."""
    n = int(moments.n[list(selected)].min())
    if n >= FEWEST:
        return ()
    return (
        f"The selection rests on only {n} replications. So few cannot show whether outputs are "
        f"far from normal, and then the risk is higher than stated. Run {FEWEST} or more.",
    )


def never_varied(
    moments: Moments, selected: tuple[int, ...], *, sampling: bool = True
) -> tuple[str, ...]:
    """How frequent an event could be that equal outputs have not shown."""
    flat, notes = ~moments.varied(), []
    chosen = np.zeros_like(flat)
    chosen[list(selected)] = True
    if flat.all():
        return ()
    if (flat & chosen).any():
        n = int(moments.n[flat & chosen].min())
        notes.append(
            f"{'A' if selected[1:] else 'The'} selected alternative never varied in {n:,} "
            f"replications, though others did. {_unseen(n)}, and the promise does not cover one "
            "that is larger than any seen."
        )
    if (count := int((flat & ~chosen).sum())) and not moments.are_zero_or_one():
        n = int(moments.n[flat & ~chosen].min())
        remedy = "raise n0" if sampling else "simulate it more"
        notes.append(
            f"{count:,} of the alternatives left out never varied, in as few as {n:,} "
            f"replications. {_unseen(n)}. If one may have a rare, large gain, {remedy}."
        )
    return tuple(notes)


def none_varied(moments: Moments, selected: tuple[int, ...]) -> str:
    """For an output that may be a rare event, though no alternative has shown one."""
    n = int(moments.n[list(selected)].min())
    return f"No alternative's outputs varied. {_unseen(n)} in {n:,} replications."


def not_normal(moments: Moments, *, whatever_the_sample: bool) -> str:
    """A clause on how the outputs contradict normality; empty if they do not.

    Unless ``whatever_the_sample``, skewness is passed over where the samples are large enough.
    """
    near = widening.contenders(moments)
    found = widening.tail(moments, near)
    if found is None and whatever_the_sample:
        found = widening.tail(moments, np.ones_like(near))
    if found is not None:
        n = int(np.quantile(moments.n[near], 0.25))
        if whatever_the_sample or n < _COCHRAN * found.skewness**2:
            return f"the outputs are skewed (skewness about {found.skewness:.1f})"
    if whatever_the_sample and moments.are_zero_or_one():
        return "the outputs are all 0 or 1"
    return ""


def too_skewed(moments: Moments) -> bool:
    """Whether the samples are clearly skewed, and too small for their means to be nearly normal."""
    found = widening.tail(moments, moments.n > 0)
    return found is not None and moments.n[moments.varied()].min() < _COCHRAN * found.skewness**2


def _unseen(n: int) -> str:
    """The upper confidence limit of a rate after n trials without an event."""
    rate = -math.expm1(math.log(_RISK) / n)
    return (
        f"An event as frequent as 1 in {math.floor(1 / rate):,} ({100 * rate:.2g}%) could still "
        "have gone unseen"
    )
