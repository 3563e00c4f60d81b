"""Write the promise of a posterior rule: the words that finish "Selected X: ..."."""

import math
from decimal import ROUND_CEILING, Context

import numpy as np

from stopping.aim import Accuracy, Aim
from stopping.question import Question
from stopping.targets import Target
from stopping.text import printable

_AT_LEAST = {Accuracy.EXACT: "", Accuracy.BOUND: "at least ", Accuracy.ESTIMATE: "about "}


def promise(
    noun: str, target: Target, aim: Aim, claim: str, value: float, accuracy: Accuracy
) -> str:
    """``value`` is the aim's quantity. It is rounded to the safe side."""
    if math.isnan(value):
        return "nothing can be promised"
    if aim.delta is not None:
        return with_chance(claim, aim, value, accuracy)
    amount = f"{'about' if accuracy is Accuracy.ESTIMATE else 'at most'} {up(value, aim.limit)}"
    if target.single_best:
        return f"its {noun} is expected to fall short of the best by {amount}"
    return (
        f"{claim} by estimate, and the largest amount by which any alternative {_wrong(target)} is "
        f"expected to be {amount}"
    )


def of_target(question: Question, target: Target, aim: Aim) -> str:
    """What is claimed of the answer to a question without limits or a trade-off."""
    what, count = question.noun, f" of {target.k:,}"
    if target.single_best:
        return f"its {what} is {f'within {_amount(aim)} of ' * bool(aim.delta)}the best"
    within = f" to within {_amount(aim)} (no alternative {_wrong(target)} by more than that)"
    everyone = len(target.places) == target.k
    claim = f"this is the ranking of all {target.k:,}" if everyone else _ranks(target, count)
    return claim + f" in {what}" * bool(question.statistics) + within * bool(aim.delta)


def of_limits(
    question: Question,
    aim: Aim,
    deltas: list[float],
    exact: set[str],
    members: int,
    among: Target | None,
) -> str:
    """What is claimed of the answer to any other question.

    Args:
        exact: The measures that are not random.
        members: How many alternatives are claimed to meet the limits.
        among: The ranks that are selected from those, if a target asks for more than the best.
    """
    limits = question.limits
    words = {n: m.words(exact=n in exact) for n, m in question.measures.items()}
    met = listed([f"{words[limit.name]} {limit.words}" for limit in limits])
    worst = question.across.meaning == "worst"
    met += f" in every one of the {question.across.words}" * worst
    spare = {  # of several tolerances on one measure, only the largest is true of all its limits
        printable(limit.name): max(each.tolerance for each in limits if each.name == limit.name)
        for limit in limits
        if limit.name not in exact
    }
    amounts = listed(
        [f"{t:,.12g}{f' in {name}' * (len(spare) > 1)}" for name, t in spare.items() if t]
    )
    to_spare = f" with {amounts} to spare" if amounts else ""
    if not members:
        return f"no alternative has {met}{to_spare}"
    rival = f"alternative that does so{to_spare}" if limits else "alternative"
    objective = words[question.objective]
    if among is not None:
        all_of_them = f"{members:,} alternative{'s have' if members > 1 else ' has'} {met}"
        all_of_them += f", and no other does so{to_spare}"
        if not len(among.places):
            return f"{all_of_them}, which is too few for the target"
        ranks = f"{_ranks(among, '')} in {objective}" + f" to within {_amount(aim)}" * bool(
            deltas[0]
        )
        if members == among.k:
            return f"{all_of_them}; of those, {ranks}"
        lenient = f" (one with less than {amounts} to spare may not be counted)" * bool(amounts)
        return f"{ranks}, among the alternatives that have {met}{lenient}"
    if len(deltas) == 1:
        by = f" by more than {_amount(aim)}" if deltas[0] or aim.share else ""
        better = "higher" if question.sign > 0 else "lower"
        where = ", each in its worst condition" * (worst and question.objective not in exact)
        return f"it has {met}, and no {rival} is {better} in {objective}{by}{where}"
    named = zip(map(printable, question.objectives), deltas, strict=True)
    within = listed([f"{d:,.12g} in {name}" if any(deltas) else name for name, d in named])
    every = "both" if len(deltas) == 2 else "all three"
    close = f"to within {within}" if any(deltas) else f"in {within}"
    return (
        f"{f'each has {met}, ' * bool(limits)}every {rival} is matched by one of these {close}, "
        f"and none of these is beaten{' by more than that' * any(deltas)} in {every}"
    )


def of_conditions(question: Question, aim: Aim, exact: set[str], chosen: int) -> str:
    """What is claimed under "each" or "worst", with so many alternatives ``chosen``."""
    across, deltas = question.across, [aim.delta or 0.0]
    within = f"within {_amount(aim)} of " * bool(aim.delta)
    if across.meaning == "worst":
        if question.limits:
            return of_limits(question, aim, deltas, exact, chosen, None)
        what = f"worst {question.noun} over the {across.words}"
        return f"its {what} is {within}the best that any alternative has in its own worst"
    claims = [f"the selection's {question.noun} is {within}the best"]
    if question.limits:
        some, none = (of_limits(question, aim, deltas, exact, n, None) for n in (1, 0))
        claims = [f"the selection {some.removeprefix('it ')}"] * bool(chosen)
        claims += ["where there is none, " * bool(chosen) + none] * (chosen < across.count)
    return f"all of this holds at once: in each condition {'; '.join(claims)}"


def _amount(aim: Aim) -> str:
    return f"{aim.delta or 0:,.12g}" if aim.share is None else f"{100 * aim.share:.10g}%"


def listed(parts: list[str]) -> str:
    """Such as "a, b and c"."""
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
    """The ``ceiling``, as text."""
    return f"{ceiling(amount, limit):,.12g}"


def ceiling(amount: float, limit: float | None = None) -> float:
    """Rounded up to three digits, or to more if three would seem to miss the limit."""
    for digits in range(3, 13):
        shown = float(Context(digits, ROUND_CEILING).create_decimal_from_float(amount))
        if limit is None or amount > limit or shown <= limit:
            break
    return shown


def around(value: float, half_width: float) -> str:
    """Such as "12.3 ± 1.5": the half-width rounded up to two digits, and the value to match."""
    if not 0 < half_width < math.inf:
        return f"{value:z,.6g}"
    half = float(Context(2, ROUND_CEILING).create_decimal_from_float(half_width))
    places = 1 - math.floor(math.log10(half))
    if places > 8 or abs(value) >= 1e15:
        return f"{value:z.6g} ± {half:.2g}"
    return f"{value:z,.{max(places, 0)}f} ± {half:,.{max(places, 0)}f}"


def _ranks(target: Target, of_all: str) -> str:
    count, order = len(target.places), ", in this order" if target.ordered else ""
    if target.leading:
        return f"these are the best {count:,}{order}" if count > 1 else "it is the best"
    if count == 1:
        return f"it has rank {target.places[0] + 1:,}{of_all}"
    runs = np.split(target.places + 1, np.flatnonzero(np.diff(target.places) > 1) + 1)
    ranks = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    shown = ranks if len(ranks) <= 8 else [*ranks[:6], "...", ranks[-1]]
    return f"these hold ranks {', '.join(shown)}{of_all}{order}"


def _wrong(target: Target) -> str:
    if target.leading and not target.ordered:
        return "left out beats a selected one"
    if target.leading:
        return "beats one ranked above it"
    chosen = "a selected one" if len(target.places) > 1 else "it"
    return f"is on the wrong side of {chosen}"
