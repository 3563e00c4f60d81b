"""From a round's outputs, as they are stored, to the samples that the question is about."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from orchestrator.study.settings import Settings
from stopping.arrays import Floats, Ints
from stopping.numerics.history import History
from stopping.numerics.moments import Moments
from stopping.sample import Sample
from stopping.validation import InputError


class Intake:
    """A run stores one output first and the others by name, whichever the question is now.

    A name means the model's output if it has one, and else the alternatives' column.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._signs = settings, settings.signs

    def empty(self, *, in_order: bool) -> Sample:
        """Samples without outputs. ``in_order``: keep every output of the objectives."""
        k, question = self._settings.k, self._settings.question
        sample = Sample(Moments.empty(k), History(k) if in_order else None)
        for name in list(self._signs)[1:]:
            kept = in_order and question is not None and name in question.objectives
            sample.parts[name] = Sample(Moments.empty(k), History(k) if kept else None)
        return sample

    def start_from(self, sample: Sample, data: Moments, others: Mapping[str, Moments]) -> None:
        """Put summaries of existing outputs into an empty sample."""
        named: dict[Any, Moments] = {self._settings.output: data, **others}
        for place, (name, sign) in enumerate(self._signs.items()):
            part = sample.parts[name] if place else sample
            part.given = name not in named
            if part.given and name not in self._settings.columns:
                raise InputError(
                    f"The run started from existing data of {self._settings.output!r} alone, so "
                    f"it cannot answer a question about {name!r}. Use a new folder."
                )
            zero = np.zeros(len(data.n))
            found = Moments(data.n, self._column(name), zero, zero) if part.given else named[name]
            part.moments = found.turned(sign)
        sample.others = {name: named[name].turned(1.0) for name in self._shown(named)}

    def add(
        self,
        sample: Sample,
        alternative: Ints,
        count: Ints,
        outputs: Floats,
        others: Mapping[str, Floats],
    ) -> None:
        """Take ``count[j]`` rows for each distinct ``alternative[j]``, in the user's sign."""
        named: dict[Any, Floats] = {self._settings.output: outputs, **others}
        columns = []
        for place, (name, sign) in enumerate(self._signs.items()):
            part = sample.parts[name] if place else sample
            if not part.moments.n.any():
                part.given = name not in named and name in self._settings.columns
            values = np.repeat(self._column(name)[alternative], count) if part.given else None
            values = named.get(name, np.full(len(outputs), np.nan)) if values is None else values
            if values is not outputs and not np.isfinite(values).all():
                who = np.repeat(alternative, count)[np.isfinite(values).argmin()]
                raise InputError(
                    f"The output {name!r} is missing from a replication of alternative {who}, and "
                    "the question needs it in every one."
                )
            columns.append((part, values if sign > 0 else -values))
        shown = {name: named[name] for name in self._shown(named)}
        for part, values in columns:
            part.add(alternative, count, values, shown if part is sample else {})

    def _shown(self, named: Mapping[str | None, object]) -> list[str]:
        """The outputs that get columns of their own in the table."""
        alone = self._settings.objective
        return [name for name in named if name is not None and name != alone]

    def _column(self, name: str | None) -> Floats:
        column: Floats = self._settings.columns[name or ""]
        return column
