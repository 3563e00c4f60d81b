"""Kim and Nelson's fully sequential elimination procedures, KN and KN++."""

import math
from dataclasses import dataclass, field

import numpy as np

from orchestrator.procedures import promises
from orchestrator.procedures.base import Frequentist, Procedure
from orchestrator.procedures.pairs import PairVariances
from orchestrator.procedures.race import Race
from stopping.answer import Answer
from stopping.arrays import Bools, Ints
from stopping.goals.base import Situation
from stopping.numerics.history import History
from stopping.rules.base import Verdict
from stopping.setup import Setup
from stopping.validation import InputError

_CELLS = 1 << 16  # pairs compared at a time, to stay in the cache
_UPDATE = 1.25  # KN++ estimates the variances again when the sample has grown by this factor


@dataclass(frozen=True)
class KN(Frequentist):
    """Kim and Nelson (2001); with ``update_variances=True``, their later KN++.

    It promises the best alternative if that leads by delta, for normal outputs with or without
    common random numbers; KN++ promises it asymptotically. After r outputs, i leaves if some
    survivor's sum exceeds its own by more than max(0, h^2 S_ij^2 / (2 delta) - r delta / 2).
    S_ij^2 is the variance of their differences, on df = n0 - 1 degrees of freedom, and
    h^2 = df ((2 beta)^(-2 / df) - 1). With common random numbers beta is alpha / (k - 1), and
    without, 1 - (1 - alpha)^(1 / (k - 1)). KN++ renews S_ij and df whenever r has grown by a
    quarter, and without common random numbers takes it to be S_i^2 + S_j^2. Known ``variances``
    replace the estimates; under common random numbers only a covariance matrix does.
    """

    update_variances: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.update_variances, bool):
            raise InputError(
                f"update_variances must be True or False, not {self.update_variances!r}."
            )

    def start(self, setup: Setup) -> Procedure:
        return _Triangles(self, setup)


class _Triangles(Race):
    """Every pair counts, yet few are looked at.

    A survivor's *slack* is how far its sum could fall before some other eliminated it. One step
    takes from it at most delta / 2 plus what the survivor lost to that step's best output, so it is
    compared with the others again only when those losses have used its slack up. Sums are in units
    of delta.
    """

    def __init__(self, rule: KN, setup: Setup) -> None:
        super().__init__(setup.k)
        self.delta, self.first_stage, self._rule = rule.delta, setup.n0, rule
        self._crn, self._known = bool(setup.crn), setup.variances
        self._given, self._assume_normal = setup.variances, setup.assume_normal
        if self._crn and self._known is not None and self._known.ndim == 1:
            self._known = None
        self._updates = rule.update_variances and self._known is None
        rivals = max(setup.k - 1, 1)
        independent = -math.expm1(math.log1p(-rule.alpha) / rivals)
        self._level = -2 * math.log(2 * (rule.alpha / rivals if self._crn else independent))
        self._renewal: float = setup.n0
        self._sums, self._slack = np.zeros(setup.k), np.full(setup.k, np.inf)

    def advance(self, outputs: History, stop: int) -> None:
        stop = int(min(stop, self._renewal, self.step + max(_CELLS // len(self.survivors), 1)))
        block = outputs.block(self.survivors, self.step, stop)
        losses = np.cumsum(block.max(axis=0) - block, axis=1) / self._rule.delta
        left = self._slack[:, None] - losses - np.arange(1, stop - self.step + 1) / 2
        due = left.min(axis=0) <= 0
        at = int(due.argmax()) if due.any() else len(due) - 1
        self.step += at + 1
        self._sums, self._slack = self._sums - losses[:, at], left[:, at]
        if self.step < self.first_stage:
            return
        if self.step == self._renewal:
            self._renew(outputs)
        out = self._compare(np.flatnonzero(self._slack <= 0))
        if out.any():
            keep = ~out
            self.survivors = self.survivors[keep]
            self._sums, self._slack = self._sums[keep], self._slack[keep]
            self._pairs.keep(keep)

    def _renew(self, outputs: History) -> None:
        delta, df = self._rule.delta, self.step - 1
        if self._known is not None:
            self._pairs = PairVariances.known(self._known / delta * (self._level / 2 / delta))
        else:
            sample = outputs.block(self.survivors, 0, self.step)
            scale = math.sqrt(df * math.expm1(self._level / df) / 2) / delta
            if self._given is not None and not np.ptp(sample, axis=1).any():
                # There is no pooled variance to borrow, and equal outputs are not certainty.
                self._pairs = PairVariances.known(self._given[self.survivors] * scale * scale)
            else:
                self._pairs = PairVariances.estimated(
                    sample,
                    scale,
                    paired=self._crn or not self._updates,
                    assume_normal=self._assume_normal,
                )
        self._renewal = math.ceil(_UPDATE * self.step) if self._updates else math.inf
        self._slack = np.zeros(len(self.survivors))

    def _compare(self, due: Ints) -> Bools:
        """Which survivors leave now. Those ``due`` get their true slack."""
        out = np.zeros(len(self.survivors), dtype=bool)
        step = max(_CELLS // len(out), 8)
        for low in range(0, len(due), step):
            rows = due[low : low + step]
            # For each rival: the least sum with which the row's alternative would survive it.
            needed = self._pairs.variances(rows)
            np.maximum(needed, self.step / 2, out=needed)
            needed -= self.step / 2
            np.subtract(self._sums, needed, out=needed)
            needed[np.arange(len(rows)), rows] = -np.inf
            rival = needed.argmax(axis=1)
            slack = self._sums[rows] - needed[np.arange(len(rows)), rival]
            out[rows] = (slack < 0) | ((slack == 0) & (rival < rows))  # the first wins a tie
            self._slack[rows] = slack
        return out

    def conclude(self, situation: Situation, verdict: Verdict | None) -> Answer:
        selected, left = self.leader(situation), len(self.survivors)
        if verdict is None:
            return situation.answer(selected=selected, value=left, promise=promises.UNFINISHED)
        kind = promises.ASYMPTOTIC if self._updates else "This is a frequentist promise."
        premise = promises.normal(self._known is not None)
        if self._updates:
            premise = promises.FINITE_VARIANCE
        promise = promises.correct_selection(self._rule, asymptotic=self._updates)
        return situation.answer(
            selected=selected,
            value=left,
            promise=premise.qualify(promise),
            assumptions=f"{kind} {promises.PREFERENCE_ZONE} {premise.sentence}",
            notes=premise.notes(situation.moments, selected),
        )
