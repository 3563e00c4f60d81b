"""Write the promises of frequentist procedures, and the assumptions that they rest on."""

from collections.abc import Mapping
from dataclasses import dataclass

from orchestrator.procedures.base import Frequentist
from stopping.goals.wording import listed
from stopping.numerics.moments import Moments
from stopping.safeguard import notes
from stopping.text import printable

WORST_CASE = (
    "This is a frequentist promise: the probability is over repeated runs on this very problem, "
    "however close its alternatives are."
)
ASYMPTOTIC = (
    "This is an asymptotic frequentist promise: it is proved only in the limit as delta shrinks "
    "and replications grow, so it is approximate in any real run."
)
PREFERENCE_ZONE = "If another alternative is within delta of the best, nothing is proved."
INTERVALS = (
    "With the same probability, all intervals from vs_best_low to vs_best_high hold at once; "
    "each is for an alternative's mean less the best of the other means."
)
TOO_FEW = "its bands are narrow enough, but on too few outputs to rule out a rare event"
UNFINISHED = "it has the best mean so far, but the procedure promises nothing before its end"


@dataclass(frozen=True)
class Premise:
    """What a procedure assumes of the outputs."""

    clause: str  # ends the result's sentence
    sentence: str  # for the report
    normal: bool = False
    asymptotic: bool = False
    guarded: bool = False  # whether the safeguard allows for other outputs

    def qualify(self, promise: str) -> str:
        return f"{promise}, {self.clause}"

    def notes(self, moments: Moments, selected: tuple[int, ...]) -> tuple[str, ...]:
        """Where the outputs contradict it."""
        if not (self.normal or self.asymptotic):
            return ()
        how = notes.not_normal(moments, whatever_the_sample=self.normal)
        needs = "normal outputs" if self.normal else "samples large enough to show the tails"
        so = (
            ". The bands were widened for that, but no proof covers it."
            if self.guarded
            else ", so the risk may be far higher than stated. PGS allows for such outputs."
        )
        note = (
            f"This procedure assumes {needs}, but {how}{so} If the outputs have known bounds, "
            "Envelope with bounds (--bounds) assumes nothing more."
        )
        return *([note] if how else []), *notes.never_varied(moments, selected)


FINITE_VARIANCE = Premise(
    "if the samples are large enough to show the outputs' tails",
    "It assumes only independent replications and outputs of finite variance.",
    asymptotic=True,
)


def normal(known: bool, *, guarded: bool = False) -> Premise:
    variances = "the variances that you gave" if known else "unknown variances that may differ"
    sentence = f"It assumes independent replications and normal outputs, with {variances}."
    return Premise("if the outputs are normal", sentence, normal=True, guarded=guarded)


def bounded(ranges: Mapping[str, tuple[float, float]]) -> Premise:
    spans = {name: f"from {low:.15g} to {high:.15g}" for name, (low, high) in ranges.items()}
    alike = set(spans.values())
    span = listed([f"{printable(name)} {each}" for name, each in spans.items()])
    span = alike.pop() if len(alike) == 1 else f"with {span}"
    sentence = f"It assumes only independent replications and outputs {span}."
    return Premise(f"for any outputs {span}", sentence)


def good_selection(rule: Frequentist, *, asymptotic: bool = False) -> str:
    """The promise that the selected mean is within delta of the best."""
    return (
        f"with probability {_chance(rule, asymptotic)} its mean is within {rule.delta:,.12g} "
        f"of the best, whatever the true means are ({'asymptotic ' * asymptotic}good selection)"
    )


def correct_selection(rule: Frequentist, *, asymptotic: bool = False) -> str:
    """The promise that the best is selected, given that it is delta ahead."""
    return (
        f"with probability {_chance(rule, asymptotic)} it is the best, provided that the best "
        f"leads all others by {rule.delta:,.12g} or more ({'asymptotic ' * asymptotic}correct "
        "selection, in the preference zone only)"
    )


def of_bands(rule: Frequentist, claim: str, *, met: bool) -> str:
    """What bands that hold at all times say, at the end or of a run that was cut short."""
    end = "whatever the true means are (good selection)"
    end = end if met else f"where {rule.delta:,.12g} was asked for"
    return f"with probability {_chance(rule, False)} {claim}, {end}"


def _chance(rule: Frequentist, asymptotic: bool) -> str:
    return f"{'about' if asymptotic else 'at least'} {100 * (1 - rule.alpha):.14g}%"
