"""Compute simultaneous confidence intervals for each alternative's difference from a baseline."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from orchestrator.findings import Findings
from orchestrator.inputs.lookup import position
from stopping.arrays import Floats, Ints
from stopping.numerics import student
from stopping.numerics.moments import Moments
from stopping.observed import Observed
from stopping.rules.precision import HALF_WIDTH
from stopping.safeguard import unseen
from stopping.statistics import Statistic
from stopping.validation import InputError, risk

_ADAPTIVE = (
    "The sample sizes followed the outputs, so read the intervals as posterior ones: over "
    "repeated runs on the hardest problems they can miss more often."
)
_ALLOWED = "The intervals are widened, as the sample sizes followed the outputs."
_STEADY = "An interval without width has not varied so far, which does not rule out a rare event."
_ROUNDING = 1e-9  # differences that agree to this share are equal
_TOO_FEW = "Some differences have no interval, for want of enough outputs on each side."


@dataclass(frozen=True, kw_only=True, eq=False)
class Differences:
    """Arrays have a row for each alternative, the baseline's being NaN, and a column an output."""

    baseline: int
    outputs: list[str]
    conditions: Ints | None  # of the columns, if conditions are kept apart
    of_baseline: Floats  # its mean of each output
    difference: Floats
    half_width: Floats
    level: float  # of each interval alone
    meaning: str
    notes: tuple[str, ...]

    def frame(self, findings: Findings) -> pd.DataFrame:
        others = np.delete(np.arange(len(self.difference)), self.baseline)
        names = findings.names(others)
        difference, half = self.difference[others].ravel(), self.half_width[others].ravel()
        frame = pd.DataFrame(
            {
                "alternative": names.repeat(len(self.outputs)).reset_index(drop=True),
                "output": self.outputs * len(others),
                "difference": difference,
                "low": difference - half,
                "high": difference + half,
            }
        )
        if self.conditions is not None:
            met = findings.condition_names(np.tile(self.conditions, len(others)))
            frame.insert(1, "condition", met.reset_index(drop=True))
        frame.attrs = {"level": self.level, "meaning": self.meaning}
        return frame


def differences(findings: Findings, baseline: object, alpha: float = 0.05) -> Differences:
    """Student intervals, paired or Welch's, that hold together by Bonferroni's inequality.

    ``baseline`` defaults to the rule's.
    """
    answer, alpha = findings.answer, risk(alpha)
    if baseline is None and answer.baseline is not None:
        at = answer.baseline
    else:
        at = position(findings.alternatives, baseline)
    observed, label = findings.samples.observed, findings.alternatives.display(at)
    if len(findings.alternatives) == 1:
        raise InputError(
            f"There is nothing to compare {label} with, as it is the only alternative."
        )
    if (lost := answer.excluded)[at]:
        raise InputError(f"Nothing can be compared with {label}, as it was excluded for failing.")
    if answer.search and not answer.search.raced:
        raise InputError(
            "Only the outputs of a race can be compared. Let the search go on to that."
        )
    if observed is None:
        raise InputError(
            "This run made too many outputs to keep in memory for a comparison. Store it with "
            "run_dir, and compare then."
        )
    if not observed.values:
        raise InputError("There is nothing to compare, as no replication has finished.")
    statistics = answer.question.statistics
    names, observed = [*statistics, *observed.values], _with_columns(findings.samples, observed)
    across, (k, width) = answer.question.across, (len(lost), answer.question.across.width)
    counts = findings.samples.answer.counts.reshape(k, width).repeat(len(names), axis=1)
    each = alpha / ((k - 1) * len(names) * width)
    charged_at = -ndtri(each / 2) * answer.guarded
    parts = [
        _difference(within, statistics.get(name, name), at, charged_at)
        for within in _by_condition(observed, width)
        for name in names
    ]
    gap, scale, df, of_baseline = (np.stack([part[j] for part in parts], -1) for j in range(4))
    if across.finite:
        jumps = np.array([name in statistics and statistics[name].jumps for name in names])
        open_ = across.open_share(np.minimum(counts, counts[at]), jumps=jumps)
        scale, df = np.where(open_ > 0, scale * np.sqrt(open_), 0.0), np.where(open_ > 0, df, 1.0)
    df[np.minimum(counts, counts[at]) < across.to_meet_all] = np.nan
    gap[at] = scale[at] = np.nan
    what = "mean, or the measure that is named," if statistics else "mean"
    where = ", in one condition" if across.apart else f", over the {across.words}" * across.pooled
    meaning = (
        f"Each is an alternative's {what} less that of {label}{where}. With "
        f"{100 - 100 * alpha:.10g}% confidence all the intervals hold together. "
    )
    if observed.paired:
        meaning += "Outputs are paired, over the replications that both sides have."
    else:
        meaning += "Outputs are taken as independent; common random numbers may narrow them."
    if (scale == 0).any() and not across.finite:
        meaning += f" {_STEADY}"
    looks = np.ones(1)
    followed = answer.threshold is not None or np.ptp(answer.counts) > 1
    if followed and len(answer.trace) > 1 and answer.quantity != HALF_WIDTH:
        meaning += f" {_ALLOWED if answer.guarded else _ADAPTIVE}"
        if answer.guarded:
            first = min(counts[~lost].min(), answer.trace[0][0] / observed.k)
            looks = unseen.looks(np.maximum(counts, counts[at]), first)
    return Differences(
        baseline=at,
        outputs=names * width,
        conditions=np.arange(width).repeat(len(names)) if across.apart else None,
        of_baseline=of_baseline,
        difference=gap,
        half_width=-stdtrit(df, each / 2 / looks) * scale,
        level=1 - each,
        meaning=meaning,
        notes=(_TOO_FEW,)
        * bool(np.isnan(np.delete(df, [at, *np.flatnonzero(lost)], axis=0)).any()),
    )


def _by_condition(observed: Observed, width: int) -> Iterator[Observed]:
    at, met = np.divmod(np.arange(observed.k), width)
    for condition in range(width):
        yield observed.renumbered(np.where(met == condition, at, -1)) if width > 1 else observed


def _with_columns(findings: Findings, observed: Observed) -> Observed:
    """With any column that a statistic reads, as if it were an output."""
    frame, read = findings.alternatives.frame, findings.answer.question.read_singly
    columns = {
        name: frame[name].to_numpy(np.float64)[observed.alternative]
        for name in read - observed.values.keys()
    }
    return replace(observed, values=observed.values | columns)


def _difference(
    observed: Observed, of: str | Statistic, baseline: int, z: float
) -> tuple[Floats, ...]:
    """The estimate, scale and degrees of freedom, and the baseline's mean.

    Unseen outputs are charged as for an interval of ``z`` standard errors, so not at all at 0.
    """
    unshared: Floats | float = 0.0
    if isinstance(of, str):
        values, own = observed.values[of], observed.moments(of)
        paired = observed.differences(of, baseline) if observed.paired else values
    else:
        own = observed.moments_of(paired := (values := observed.pseudo_outputs(of)[0]))
        if observed.paired:
            paired, unshared = observed.pseudo_outputs(of, baseline)
    samples = observed.moments_of(paired) if observed.paired else own
    (mean, scale, df), level = summary(samples), summary(own)[0][baseline]
    if z and observed.paired:

        def row(i: int) -> Floats:
            outputs = values[observed.rows(i)]
            known: Floats = outputs[np.isfinite(outputs)]
            return known

        alike = (samples.low == 0) & (samples.high == 0)
        usual = pd.Series(paired).groupby(observed.alternative).transform("median")
        same = np.isclose(paired, usual, _ROUNDING, 0.0)
        equal = 2 * np.bincount(observed.alternative, same, observed.k) > samples.n
        charge = np.maximum(
            unseen.of_paired_intervals(samples, own, row),
            unseen.of_equal(samples, own, baseline, equal | ~samples.varied(), alike),
        )
        scale = unseen.widened(scale, charge, z)
    elif z:
        scale = unseen.widened(scale, unseen.of_intervals(own), z)
    if observed.paired:
        return mean, np.hypot(scale, unshared), df, level
    scale, df = student.welch(scale, df, scale[baseline], df[baseline])
    return mean - mean[baseline], scale, df, level


def summary(moments: Moments) -> tuple[Floats, Floats, Floats]:
    """Means, standard errors and degrees of freedom; NaN where there are too few outputs."""
    n: Ints = moments.n
    df = np.where(n > 1, n - 1.0, np.nan)
    return np.where(n > 0, moments.mean, np.nan), np.sqrt(moments.m2 / df / np.maximum(n, 1)), df
