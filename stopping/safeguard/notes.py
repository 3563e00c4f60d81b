"""Write warnings about samples that are small, constant or skewed. They affect no decision."""

import math

import numpy as np

from stopping.numerics import skewness
from stopping.numerics.moments import Moments
from stopping.safeguard.unseen import contenders

_COCHRAN = 25.0  # a mean is nearly normal from n = 25 skewness^2 on (Cochran's rule)
_RISK = 0.05  # of the stated limit on an unseen event's frequency


def small_sample(moments: Moments, selected: tuple[int, ...], enough: int) -> tuple[str, ...]:
    """For outputs that were taken as normal only for want of evidence against it."""
    n = int(moments.n[list(selected)].min())
    if n >= enough:
        return ()
    return (
        f"The selection rests on only {n} replications. So few cannot show whether outputs are "
        f"far from normal, and then the risk is higher than stated. Run {enough} or more.",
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
    near = contenders(moments)
    found = skewness.clear(moments, near)
    if found is None and whatever_the_sample:
        found = skewness.clear(moments, np.ones_like(near))
    if found is not None:
        n = int(np.quantile(moments.n[near], 0.25))
        if whatever_the_sample or n < _COCHRAN * found**2:
            return f"the outputs are skewed (skewness about {found:.1f})"
    if whatever_the_sample and moments.are_zero_or_one():
        return "the outputs are all 0 or 1"
    return ""


def _unseen(n: int) -> str:
    """The upper confidence limit of a rate after n trials without an event."""
    rate = -math.expm1(math.log(_RISK) / n)
    return (
        f"An event as frequent as 1 in {math.floor(1 / rate):,} ({100 * rate:.2g}%) could still "
        "have gone unseen"
    )
