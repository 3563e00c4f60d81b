"""Put an answer's promise into plain words, with the user's names and units.

Only phrases that are recognised are replaced, each by one of the same meaning. Whatever else a
rule or a belief has added to the promise stays as it is, so no condition can get lost.
"""

import re
from collections.abc import Callable

from orchestrator.findings import Findings
from orchestrator.report import wording
from orchestrator.report.names import Names
from stopping.goals.wording import listed
from stopping.text import printable

_NUMBER = r"(-?\d(?:[\d,]*\d)?(?:\.\d+)?(?:e[-+]\d+)?)(?![\d%]|[.,]\d|e[-+])"
_CHANCE = r"with (at least |about |)([\d.]+%) posterior probability"
_SHORTFALL = rf"(short of the best by|expected to be) (at most|about) {_NUMBER}"

Phrases = dict[str, Callable[..., str]]  # a pattern, and its replacement from the pattern's groups


def figure(findings: Findings) -> tuple[str, str] | None:
    """The chance or shortfall that the promise states, and any "at least" or "about" before it."""
    if found := re.search(_CHANCE, findings.answer.promise):
        return found[2], found[1].strip()
    if found := re.search(_SHORTFALL, findings.answer.promise):
        return Names(findings).amount(findings.answer.question.objective, found[3]), found[2]
    return None


def plain(findings: Findings) -> str:
    """As one sentence."""
    phrases = _of_limits(findings) | _of_objective(findings) | _of_measures(findings)

    def replaced(found: re.Match[str]) -> str:
        own = (
            (re.compile(p).match(found.string, found.start()), say) for p, say in phrases.items()
        )
        return next(say(*match.groups()) for match, say in own if match)

    # In one pass, so that nothing within a user's label is replaced.
    return wording.capital(re.sub("|".join(phrases), replaced, findings.answer.promise)) + "."


def _of_objective(findings: Findings) -> Phrases:
    question, names = findings.answer.question, Names(findings)
    name, noun = question.objective, re.escape(question.noun)
    measure = names.measure(name)
    phrases: Phrases = {
        _CHANCE: lambda bound, chance: f"given these results, the chance is {bound}{chance} that",
        r" \((?:good selection|correct selection, in the preference zone only)\)": lambda: "",
        _SHORTFALL: lambda by, bound, size: f"{by} {bound} {names.amount(name, size)}",
        rf"opportunity cost \(pEOC\) is {_NUMBER}": (
            lambda size: f"shortfall from the best is {names.amount(name, size)}"
        ),
        "this rule promises no threshold": lambda: "this way of stopping promises nothing",
    }
    if re.search(_CHANCE, findings.answer.promise) and not question.across.apart:
        phrases[r", and (no alternative|no other|none of these)"] = lambda who: f", and that {who}"
    if len(question.objectives) > 1:
        return phrases
    if names.counts(name) and names.is_column(name):  # whole numbers differ by 1 or not at all
        phrases[
            rf"is (lower|higher) in {re.escape(printable(name))} by more than 0\.\d+(?![\d%])"
        ] = lambda way: f"has {'fewer' if way == 'lower' else 'more'} {measure}"
    return phrases | {
        rf"\b(its|its worst|selection's) {noun}(?= is | over )": lambda whose: f"{whose} {measure}",
        rf"\b(within|by more than|others by) {_NUMBER}(?! in )": (
            lambda lead, size: f"{lead} {names.amount(name, size)}"
        ),
    }


def _of_limits(findings: Findings) -> Phrases:
    question, names = findings.answer.question, Names(findings)
    if not (limits := question.limits):
        return {}
    met = listed([f"{_words(findings, x.name)} {x.words}" for x in limits])
    these = f"the limit{'s' * (len(limits) > 1)}"
    phrases: Phrases = {rf"\bhas {re.escape(met)}(?![.,]?\d)": lambda: f"meets {these}"}
    phrases[rf"\bhave {re.escape(met)}(?![.,]?\d)"] = lambda: f"meet {these}"
    if len(spare := {limit.name for limit in limits if not names.is_column(limit.name)}) == 1:
        phrases[rf"\bwith {_NUMBER} to spare"] = lambda size: (
            f"with {names.amount(min(spare), size)} to spare"
        )
    return phrases


def _of_measures(findings: Findings) -> Phrases:
    names, phrases = Names(findings), Phrases()
    question = findings.answer.question
    # Under a target, "the best 3 in cost" has a count before the name, and not an amount.
    ends = r"(?!\w)" if question.target is None else r"(?=(?:(?:,| and) \S+ in .+?)? to spare)"
    if len(objectives := question.objectives) > 1:
        named = re.escape(listed([*map(printable, objectives)]))
        phrases[rf"\bin {named}(?=, and )"] = lambda: f"in {listed([*map(names.noun, objectives)])}"
    for name in sorted(question.measures, key=len, reverse=True):
        bare, words = re.escape(printable(name)), re.escape(_words(findings, name))
        phrases[rf"{_NUMBER} in {bare}{ends}"] = lambda size, name=name: (
            f"{names.amount(name, size)} in {names.noun(name)}"
        )
        phrases[rf"\bin {words}(?= by | to |[,;]|$)"] = lambda name=name: (
            f"in {names.measure(name)}"
        )
    return phrases


def _words(findings: Findings, name: str) -> str:
    """A measure as the promise has it."""
    return findings.answer.question.measures[name].words(exact=Names(findings).is_column(name))
