"""What is promised, in words that finish "Selected X: ..."."""

import math
from decimal import ROUND_CEILING, Context

import numpy as np

from stopping.goals.aim import Accuracy, Aim
from stopping.question import Question
from stopping.targets import Target

_AT_LEAST = {Accuracy.EXACT: "", Accuracy.BOUND: "at least ", Accuracy.ESTIMATE: "about "}


def promise(target: Target, aim: Aim, value: float, accuracy: Accuracy) -> str:
    """``value`` is the aim's quantity. It is rounded to the safe side."""
    if math.isnan(value):
        return "nothing can be promised"
    claim, wrong = _claim(target), _wrong(target)
    if aim.delta is None:
        amount = f"{'about' if accuracy is Accuracy.ESTIMATE else 'at most'} {up(value, aim.limit)}"
        if target.single_best:
            return f"its mean is expected to fall short of the best by {amount}"
        return (
            f"{claim} by estimate, and the largest amount by which any alternative {wrong} is "
            f"expected to be {amount}"
        )
    within = f"within {aim.delta:,.12g}"
    if aim.delta and target.single_best:
        claim = f"its mean is {within} of the best"
    elif aim.delta:
        claim += f" to {within} (no alternative {wrong} by more than that)"
    return with_chance(claim, aim, value, accuracy)


def of_question(
    question: Question, deltas: list[float], selected: tuple[int, ...], exact: set[str]
) -> str:
    """What is claimed of an answer. ``exact`` names the quantities that are not random."""
    limits = question.limits
    met = _listed([f"{'' if limit.name in exact else 'mean '}{limit}" for limit in limits])
    spare = {limit.name: limit.tolerance for limit in limits if limit.name not in exact}
    amounts = [f"{t:,.12g}{f' in {name}' * (len(spare) > 1)}" for name, t in spare.items() if t]
    to_spare = f" with {_listed(amounts)} to spare" if amounts else ""
    if not selected:
        return f"no alternative has {met}{to_spare}"
    rival = f"alternative that does so{to_spare}" if limits else "alternative"
    if len(deltas) == 1:
        ((name, sign),) = question.objectives.items()
        better = f"{'higher' if sign > 0 else 'lower'} in {'' if name in exact else 'mean '}{name}"
        by = f" by more than {deltas[0]:,.12g}" if deltas[0] else ""
        return f"it has {met}, and no {rival} is {better}{by}"
    named = zip(question.objectives, deltas, strict=True)
    within = _listed([f"{d:,.12g} in {name}" if any(deltas) else name for name, d in named])
    every = "both" if len(deltas) == 2 else "all three"
    close = f"to within {within}" if any(deltas) else f"in {within}"
    return (
        f"{f'each has {met}, ' * bool(limits)}every {rival} is matched by one of these {close}, "
        f"and none of these is beaten{' by more than that' * any(deltas)} in {every}"
    )


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def with_chance(claim: str, aim: Aim, value: float, accuracy: Accuracy) -> str:
    """The claim, with the probability ``value`` that it is true."""
    if value < 0.001 and accuracy is not Accuracy.EXACT:
        return f"the outputs so far are too few to say whether {claim}"
    chance = _AT_LEAST[accuracy] + percent(value, aim.threshold or 0.0)
    return f"with {chance} posterior probability {claim}"


def percent(chance: float, threshold: float) -> str:
    """Rounded down, with more digits if fewer would seem to miss the threshold."""
    for decimals in range(1, 8):
        whole = 10 ** (decimals + 2)
        shown = min(math.floor(chance * whole), whole - 1) / whole
        if chance < threshold or shown >= threshold - 1e-12:
            break
    return f"{100 * shown:.{decimals}f}%"


def up(amount: float, limit: float | None = None) -> str:
    """Rounded up to three digits, or to more if three would seem to miss the limit."""
    for digits in range(3, 13):
        shown = float(Context(digits, ROUND_CEILING).create_decimal_from_float(amount))
        if limit is None or amount > limit or shown <= limit:
            break
    return f"{shown:,.12g}"


def _claim(target: Target) -> str:
    count, order = len(target.places), ", in this order" if target.ordered else ""
    if target.single_best:
        return "its mean is the best"
    if count == target.k:
        return f"this is the ranking of all {count:,}"
    if target.leading:
        return f"these are the best {count:,}{order}"
    if count == 1:
        return f"it has rank {target.places[0] + 1:,} of {target.k:,}"
    runs = np.split(target.places + 1, np.flatnonzero(np.diff(target.places) > 1) + 1)
    ranks = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    shown = ranks if len(ranks) <= 8 else [*ranks[:6], "...", ranks[-1]]
    return f"these hold ranks {', '.join(shown)} of {target.k:,}{order}"


def _wrong(target: Target) -> str:
    if target.leading and not target.ordered:
        return "left out beats a selected one"
    if target.leading:
        return "beats one ranked above it"
    chosen = "a selected one" if len(target.places) > 1 else "it"
    return f"is on the wrong side of {chosen}"
