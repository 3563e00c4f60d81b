"""Compute a confidence interval for the selected alternative, allowing for selection bias."""

import numpy as np
from scipy.special import stdtrit

from stopping.answer import Answer, Column
from stopping.arrays import Floats, Ints
from stopping.safeguard import unseen
from stopping.safeguard.wrapper import Safeguard
from stopping.sample import Series
from stopping.setup import Setup


def of_outputs(answer: Answer, series: Series, safeguard: Safeguard) -> tuple[float, float] | None:
    """From the alternative's own outputs, with the safeguard's charge on each side.

    Those of its conditions hold together, so the worst of their ends are the ends for the worst.
    """
    across = answer.question.across
    if not answer.selected or across.meaning == "each":
        return None
    first = answer.selected[0] - answer.selected[0] % across.width
    charges = np.stack([safeguard.charges(series, upward) for upward in (False, True)])
    own = range(first, first + across.width)
    ends = [_of_one(answer, series, safeguard.setup, np.array([i]), charges[:, i]) for i in own]
    if not all(ends):
        return None
    low, high = (np.min if answer.question.sign > 0 else np.max)(np.array(ends), axis=0)
    return float(low), float(high)


def _of_one(
    answer: Answer, series: Series, setup: Setup, at: Ints, charges: Floats
) -> tuple[float, float] | None:
    moments = series.moments
    if not (open_ := np.sqrt(setup.across.open_share(moments.n[at], jumps=series.jumps))[0]):
        return _around(answer, moments.mean[at[0]], 0.0, np.zeros(2), np.inf, 1.0)
    if moments.n[at[0]] < max(2 - series.is_column, setup.across.to_meet_all):
        return None
    if series.least is not None and moments.n[at[0]] < series.least[at[0]]:
        return None
    plain = np.sqrt(setup.variances_in(moments)[at] / moments.n[at])
    exact = series.is_column or setup.variances is not None
    if not (
        exact
        or moments.varied().any()
        or (
            answer.guaranteed
            and not series.has_one_value
            and moments.n[at[0]] >= unseen.FEWEST_EQUAL
        )
    ):
        return None
    df = np.inf if exact else moments.n[at[0]] - 1
    looks = unseen.looks(moments.n[at], setup.n0)[0] if setup.sampling else 1.0
    return _around(answer, moments.mean[at[0]], plain[0] * open_, charges * open_, df, looks)


def of_table(answer: Answer) -> tuple[float, float] | None:
    """For the result of an earlier release, which stored no interval."""
    if not answer.selected or answer.reason == "withdrawn" or answer.counts[answer.selected[0]] < 2:
        return None
    mean, scale = (
        answer.columns[kind][answer.selected[0]] for kind in (Column.MEAN, Column.STDERR)
    )
    df = answer.counts[answer.selected[0]] - 1
    return _around(answer, answer.question.sign * mean, scale, np.zeros(2), df, 1.0)


def _around(
    answer: Answer, mean: float, scale: float, charges: Floats, df: float, looks: float
) -> tuple[float, float]:
    """Any of the k might have been selected by luck, at any look, so these share the risk.

    Luck only flatters the best, so on the better side its risk is its own. ``mean`` is turned so
    that larger is better, and ``charges`` are downward and upward.
    """
    question, risk, k = (
        answer.question,
        answer.interval_risk / 2 / looks,
        int((~answer.excluded).sum()),
    )
    alone = question.is_simple and question.target is None and not question.across.apart
    t = -stdtrit(min(df, 1e9), [risk / k, risk if alone else risk / k])
    below, above = t * unseen.widened(np.full(2, scale), charges, t)
    low, high = sorted(question.sign * end + 0.0 for end in (mean - below, mean + above))
    return float(low), float(high)
