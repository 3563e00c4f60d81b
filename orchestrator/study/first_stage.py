"""Work out how many replications each alternative needs before the stopping rule is first asked."""

from dataclasses import replace

import numpy as np

from orchestrator.study.assembly import afford
from stopping.arrays import Ints
from stopping.estimates import Beliefs
from stopping.rules.base import Rule
from stopping.sample import Sample
from stopping.validation import InputError


class FirstStage:
    """The first stage of one study. Its size can grow as ``sample`` does."""

    def __init__(self, beliefs: Beliefs, rule: Rule, sample: Sample) -> None:
        self._beliefs, self._rule, self._sample = beliefs, rule, sample
        self._question, self._setup = beliefs.question, beliefs.setup
        self._to_meet_all = int(self._setup.across.to_meet_all)
        try:
            if self._to_meet_all:
                counts = np.full(self._setup.k, self._to_meet_all)
                rule.start(replace(self._setup, first_counts=counts))
        except InputError:  # a budget is too small for that, and its answer will say so
            self._to_meet_all = 0

    @property
    def counts(self) -> Ints | int:
        """Each alternative's replications: n0, unless the belief or the rule asks for others.

        They grow for a statistic once there are outputs, which show that none has that name. For an
        average over a few conditions, they also grow until each has been met.
        """
        own, across = self._beliefs.first.first_counts, self._setup.across
        usual = self._rule.replications_first(self._setup.n0) if own is None else own
        if self._to_meet_all and self._sample.n.any():
            usual = np.maximum(usual, self._to_meet_all)
        least = self._question.least(self._sample, usual)
        return np.minimum(least, across.count) if across.finite else least

    @property
    def unfinished(self) -> bool:
        """Whether some alternative has fewer outputs than ``counts``."""
        return bool((self._sample.n < self.counts).any())

    def extended(self, planned: Ints) -> Ints:
        """``planned``, raised to ``counts``. Raises ``InputError`` if futile or too costly."""
        counts: Ints = np.maximum(self.counts, planned)
        for each in self._question.statistics.values():
            if (self._sample.n < each.least(self._sample)).any():
                each.refuse_hopeless(self._sample, more=True)
                afford(self._rule, self._setup, counts, each.words())
        try:  # a rule checks at its start that it can afford the first stage
            self._rule.start(replace(self._setup, first_counts=None))
        except InputError as error:
            raise InputError(f"Too few outputs varied to learn a prior from. {error}") from None
        return counts

    def refuse_undefined(self) -> None:
        """Raises ``InputError`` if a statistic has no value though every case has been run."""
        sample, across = self._sample, self._setup.across
        for each in self._question.statistics.values() if across.finite else ():
            lacks = np.isnan(each.series(sample).moments.mean)
            if len(at := sample.ids[lacks & (sample.n == across.count)]):
                raise InputError(
                    f"{each.words()} has no value for alternative {at[0]}, as its denominator is 0 "
                    "over all the cases. Leave that alternative out, or ask about another measure."
                )
