"""Word and store the audit's findings, and withdraw the guarantee if one is a fault."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass

from orchestrator.store.local.files import write_document
from orchestrator.store.local.folder import Folder
from stopping.answer import Answer
from stopping.measures import UNNAMED

FILE = "audit.json"
_MOST_NAMED = 4
_STANDS = "That takes no guarantee away, but crn, rerun and the seed do not hold for this model."
_FAULTS = {
    "carried": (
        "The model carries state from earlier replications in {names}: {seen}. {so} Reset it at "
        "the start of the model, or make it a local variable, and start a new run."
    ),
    "cache": (
        "The model keeps what an earlier replication drew or found in {names}, as in a cache: "
        "{seen}. {so} Cache only what is not random, and start a new run."
    ),
    "file": (
        "The model reads what earlier replications left in the file {names}: {seen}. {so} Give "
        "each call a folder of its own, as tempfile.TemporaryDirectory does, and start a new run."
    ),
    "shared": (
        "Workers write and read the same file, {names}, so one replication can get another's "
        "results. {so} Give each call a folder of its own, as tempfile.TemporaryDirectory does, or "
        "use one worker; and start a new run."
    ),
    "overlap": (
        "Calls of the model that are under way at once affect each other{aside}: {seen}. {so} "
        "Keep what a call works on in its local variables, and start a new run."
    ),
    "periodic": (
        "Each start of the program gives an alternative the same outputs again: {seen}. {so} Seed "
        "the program with {{seed}}, and start a new run."
    ),
    "duplicated": (
        "Replications repeat each other exactly, and in the same order: {seen}. {so} Look for a "
        "generator that the model copies, keeps or seeds itself, draw from rng or seed instead, "
        "and start a new run."
    ),
    "unaudited": (
        "The run ended before its audit had repeated any replication, so nothing is guaranteed "
        "yet. Resume the run to have that done. Under batch_means it must then make further "
        "replications, as a smaller delta would have it do."
    ),
    "frozen": (
        "The model, or a library that it calls, seeds the generator of {names} alike in different "
        "replications, so what it draws from there never varies. {so} Give the model a parameter "
        "seed and pass that on, and start a new run. If those draws are meant to be fixed, take "
        "them from a generator of their own, such as numpy.random.default_rng(0)."
    ),
}
_HARMLESS = {
    "generator": (
        "The model does not repeat, as it draws from a generator that the run does not seed"
        "{aside}: {seen}. " + _STANDS + " To have them, draw from rng or seed."
    ),
    "hashing": (
        "The model gives other outputs in another process: {seen}. The likely cause is string "
        "hashing, which gives a set of names another order in each process. " + _STANDS + " Loop "
        "over sorted(names), or set PYTHONHASHSEED=0 on every machine."
    ),
    "process": (
        "The model gives other outputs in another process: {seen}. Something that it sets up "
        "differs between workers. " + _STANDS
    ),
    "other": (
        "The model does not repeat: {seen}. A timing, a service or a generator of its own would "
        "explain it. " + _STANDS
    ),
}
_BESIDE = (
    "An output that the selection does not use does not repeat: {seen}. So rerun and the seed do "
    "not hold for it."
)
_SUSPECT = (
    " It may take in {names}, which the model keeps between calls, so a question about it gets no "
    "guarantee."
)
_RECURS = (
    "An output that the selection does not use gives the same values over again: {seen}. A "
    "question about it gets no guarantee."
)


@dataclass(frozen=True)
class Diagnosis:
    cause: str
    names: Sequence[str] = ()  # of the variables, files or generators to blame
    seen: str = ""  # an example of a replication that differed
    only: Sequence[str] = ()  # the outputs concerned, if the selection used none of them

    @property
    def is_fault(self) -> bool:
        return self.cause in _FAULTS

    def withdraws(self, asked: Collection[str] = ()) -> bool:
        """``asked`` has the outputs that the run is asked about, now that it is resumed."""
        return self.is_fault and (not self.only or any(name in asked for name in self.only))

    def note(self, asked: Collection[str] = ()) -> str:
        names = ", ".join(f"'{name}'" for name in self.names[:_MOST_NAMED])
        names += " and more" * (len(self.names) > _MOST_NAMED)
        so = "Its replications are not independent, and the guarantee is withdrawn."
        text = (_FAULTS | _HARMLESS)[self.cause]
        if self.only and not self.withdraws(asked):
            recurs = self.cause in ("periodic", "duplicated")
            text = _RECURS if recurs else _BESIDE + _SUSPECT * self.is_fault
        return text.format(names=names, aside=names and f" ({names})", seen=self.seen, so=so)


UNAUDITED = Diagnosis("unaudited")  # stands from a run's start until its first repeat


def of_outputs(cause: str, seen: Mapping[str, str], asked: Collection[str]) -> Diagnosis:
    """A fault that shows in some outputs. ``seen`` has an example for each of them."""
    name = min(seen, key=lambda name: (name not in asked, name))
    example = seen[name] if name == UNNAMED else f"in {name!r}, {seen[name]}"
    return Diagnosis(cause, seen=example, only=() if name in asked else sorted(seen))


def stored(folder: Folder | None) -> list[Diagnosis]:
    """They concern the outputs in the journal, so they last as long as those do."""
    document = folder.document(FILE) if folder and folder.journal_length() else None
    return [Diagnosis(**fields) for fields in document["verdicts"]] if document else []


def store(folder: Folder, verdicts: list[Diagnosis]) -> None:
    if verdicts or (folder.path / FILE).exists():
        write_document(folder.path / FILE, {"verdicts": [asdict(each) for each in verdicts]})


def applied(answer: Answer, verdicts: list[Diagnosis], reason: str = "unfinished") -> Answer:
    """With their notes first, and without any promise if one of them withdraws it.

    A run that has met its rule but awaits its audit is not over: it has ended for ``reason``.
    """
    if any(verdict.cause == UNAUDITED.cause for verdict in verdicts):
        answer = applied(answer, [each for each in verdicts if each.cause != UNAUDITED.cause])
        if not (answer.spent and (answer.guaranteed or answer.approximate)):
            return answer
        answer = answer.withdrawn("the model has not been audited yet").noting(UNAUDITED.note())
        return dataclasses.replace(answer, reason=reason, value=math.nan)
    asked = answer.question.outputs
    notes = (*(verdict.note(asked) for verdict in verdicts), *answer.notes)
    answer = dataclasses.replace(answer, notes=notes)
    # These two promise nothing as it is, and say why.
    ended_badly = answer.gave_up or answer.reason == "deterministic"
    if ended_badly or not any(verdict.withdraws(asked) for verdict in verdicts):
        return answer
    answer = dataclasses.replace(answer, value=math.nan)  # a report would put it first
    return answer.withdrawn("the model failed its audit, as the notes explain")
