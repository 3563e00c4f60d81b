"""``Study``: an ask-and-tell interface, for users who run the replications themselves."""

import copy
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from orchestrator.api.arguments import settings_for
from orchestrator.api.existing import with_data
from orchestrator.api.naming import Naming
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.conditions import Conditions, under
from orchestrator.result import Result, make_result
from orchestrator.study.core import StudyCore
from orchestrator.study.round import Round
from stopping.across import Order
from stopping.answer import Effort
from stopping.question import Constraint
from stopping.seed_pool import SeedPool
from stopping.validation import InputError, whole
from workers.call.cells import copy_containers
from workers.call.outputs import BadOutput
from workers.call.streams import Streams
from workers.curve import Shape
from workers.output_table import WAITING, OutputTable


@dataclass(frozen=True, kw_only=True)
class Request:
    """One replication to run. ``seed`` and ``rng`` are what ``select`` would give the model.

    If alternatives and conditions are both tables, ``alternative`` has the condition's columns too.
    """

    index: int
    replication: int
    alternative: Any = field(compare=False)
    seed: int
    name: Any = field(default=None, compare=False)  # the alternative's key, if they came as a dict
    condition: Any = field(default=None, compare=False)
    condition_index: int | None = None
    _streams: tuple[int, bool] = field(repr=False)
    _stream: tuple[int, int] = field(repr=False)

    @property
    def rng(self) -> np.random.Generator:
        """A new generator at the start of this replication's stream; keep it while you draw."""
        streams = Streams(*self._streams)
        next(streams.visit(*np.array(self._stream)[:, None]))
        return streams.rng


class Study:
    """Call ``ask`` for requests and ``tell`` their outputs, in any order, until ``done``.

    The arguments are those of ``select``. With the same ones and the same outputs, so is the
    result. A study can be pickled.
    """

    def __init__(
        self,
        alternatives: Any,
        *,
        direction: Literal["minimize", "maximize"] | Mapping[str, str] | None = None,
        stop: Any,
        allocation: Any = "auto",
        n0: int = 10,
        batch_size: int = 8,
        seed: int | None = None,
        crn: bool | str = False,
        target: Any = None,
        prior: Any = "reference",
        costs: ArrayLike | str | None = None,
        variances: ArrayLike | str | None = None,
        assume_normal: bool = False,
        constraints: Sequence[Constraint] = (),
        conditions: Conditions | None = None,
        data: Any = None,
        objective: str | None = None,
    ) -> None:
        self._alternatives, self._naming = (
            under(Alternatives.of(alternatives), conditions),
            Naming(),
        )
        while True:
            try:
                settings = settings_for(self._alternatives, locals(), self._naming.named)
                self._core = StudyCore(with_data(settings, data, self._alternatives))
                break
            except InputError as error:
                if not self._naming.reconsider(error):
                    raise
        if refusal := self._naming.refusal:
            warnings.warn(f"{refusal} It is taken as an output's own name.", stacklevel=2)
        self._outputs = self._naming.asked(settings)
        self._also_outputs: set[str] | None = None  # columns of the question that are told too
        self._shapes: dict[str, Shape] = {}  # of the outputs that have been told
        self._streams, self._order = (
            (settings.seed, bool(crn)),
            Order(settings.across, settings.seed),
        )
        self._asked = self._told = self._core.replications  # positions in the planned order
        self._began = time.time()
        self._advance()

    @property
    def done(self) -> bool:
        """Whether the study has stopped."""
        return self._core.done

    def ask(self, count: int | None = None) -> list[Request]:
        """The next round's requests, or up to ``count`` of them. Each is handed out once.

        Two rounds can be out at a time. After that, and once ``done``, the list is empty.
        """
        most = None if count is None else whole("count", count, 1)
        self._advance()
        for round_ in () if self.done else self._core.rounds:
            low = self._asked - round_.before
            if low < round_.size:
                high = round_.size if most is None else min(round_.size, low + most)
                self._asked += high - low
                return self._requests(round_, low, high)
        return []

    def tell(self, request: Request | tuple[int, ...], output: Any) -> None:
        """Give the output of a request, or of its (index, replication): a number or a dict.

        Under "each" and "worst", that is (index, replication, condition_index).

        An output that is repeated, was not asked for or is not finite raises ``InputError`` and
        changes nothing. One that comes after ``done`` counts as discarded.
        """
        round_, row, name = self._find(request)
        settings = self._core.settings
        try:
            values = self._outputs.of_call(output)
        except BadOutput as error:
            if self._naming.reconsider(error, has_outputs=self._also_outputs is not None):
                # Both readings have the same first round, so the requests still hold.
                named = tuple(sorted({*settings.named, *(self._naming.named or ())}))
                self._core = StudyCore(settings := replace(settings, named=named))
                self._outputs = self._naming.asked(settings)
                return self.tell(request, output)
            raise InputError(f"For {name} the model {error}. Nothing was changed.") from None
        both = values.keys() & settings.columns.keys()
        objections = (self._core.decisions.rule.objection(n, values[n]) for n in settings.required)
        objection = next(filter(None, objections), "")
        if self._also_outputs is not None and (odd := min(both ^ self._also_outputs, default="")):
            objection = f"lacks {odd!r}, which earlier ones had"
            if odd in both:
                objection = f"has {odd!r}, which earlier ones left to the column of that name"
        table = OutputTable.of_calls([values])
        shapes = {n: Shape(1) for n, v in table.values.items() if np.isfinite(v[0])}
        shapes |= {n: cells[0].shape for n, cells in table.curves.items()}
        for n in shapes.keys() & self._shapes.keys():
            if said := shapes[n].objection(n, self._shapes[n]):
                raise InputError(f"For {name} the model {said}. Nothing was changed.")
        if objection:
            raise InputError(f"The output of {name} {objection}. Nothing was changed.")
        self._also_outputs, self._shapes = both, self._shapes | shapes
        self._told += round_.fill(row, table)
        return self._advance()

    def result(self) -> Result:
        """The result; before ``done``, the leader so far without a guarantee."""
        core = self._core if self.done else copy.deepcopy(self._core)
        answer = core.finish("unfinished")
        effort = Effort(
            discarded=self._told - answer.replications, seconds=time.time() - self._began
        )
        return make_result(
            replace(answer, effort=effort),
            self._alternatives,
            core.settings.seed,
            core.settings.reading,
        )

    def _advance(self) -> None:
        while self._core.can_advance:
            self._core.advance()

    def _requests(self, round_: Round, low: int, high: int) -> list[Request]:
        table, conditions = self._alternatives, self._alternatives.conditions
        sample, replication = round_.rows(low, high)
        index, met = np.divmod(sample, table.across.width)
        number = SeedPool(self._core.settings.seed_pool).seed_of(sample, replication)
        if table.across.pooled:
            met, number = self._order.streams(replication)
        seeds = Streams(*self._streams).seeds(sample, number)
        items = {i: table[i] for i in np.unique(index).tolist()}
        beside = {c: conditions[c] for c in np.unique(met).tolist()} if conditions else {}
        joined = conditions is not None and table.is_table and conditions.is_table
        rows = np.stack((index, replication, seeds, met, sample, number), axis=1).tolist()
        return [
            Request(
                index=i,
                replication=j,
                alternative=copy_containers(items[i] | beside[c] if joined else items[i]),
                seed=seed,
                name=None if table.names is None else table.known_as(i),
                condition=copy_containers(beside.get(c)),
                condition_index=c if beside else None,
                _streams=self._streams,
                _stream=(own, stream),
            )
            for i, j, seed, c, own, stream in rows
        ]

    def _find(self, request: Any) -> tuple[Round, int, str]:
        across = self._alternatives.across
        parts = ("index", "replication", "condition_index")[: 2 + across.apart]
        if isinstance(request, Request):
            if request._streams != self._streams:
                raise InputError(f"{request} is from another study.")
            request = [getattr(request, part) for part in parts]
        if not isinstance(request, tuple | list) or len(request) != len(parts):
            raise InputError(
                f"tell takes a request from ask, or ({', '.join(parts)}), not {request!r}."
            )
        index, replication, *met = (whole(*each, 0) for each in zip(parts, request, strict=True))
        name = f"replication {replication} of alternative {index}"
        for condition in met:
            name += f" in condition {condition}"
            index = index * across.count + condition if condition < across.count else 2**31
        told = index < self._alternatives.samples and replication < self._core.counts[index]
        for round_ in self._core.rounds:
            row = round_.row_of(index, replication)
            if row is not None and round_.before + row < self._asked:
                if round_.outputs.state[row] == WAITING:
                    return round_, row, name
                told = True
        why = "has been told already" if told else "was not asked for"
        raise InputError(f"The output of {name} {why}. Nothing was changed.")
