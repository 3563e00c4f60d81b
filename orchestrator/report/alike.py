"""Group the selected alternatives of a trade-off whose estimates cannot be told apart."""

import numpy as np

from orchestrator.findings import Findings
from orchestrator.report import facts
from stopping.arrays import Ints
from stopping.observed import Observed

_ERRORS = 2.0  # standard errors, within which a difference may be noise
_OF_DELTA = 0.5
_ROUNDING = 1e-12


def groups(findings: Findings) -> dict[int, list[int]]:
    """The selected alternatives to list, each with the others that it stands for.

    Two are alike if they differ by no more than noise in every objective and limit, and by
    well under each objective's delta. Under common random numbers noise is judged on the
    replications that both have, as each one's own standard error would hide a steady difference.
    """
    question, selected = findings.answer.question, findings.selected
    if len(question.objectives) == 1 or not question.weighs or len(selected) < 2:
        return {i: [] for i in selected}
    mean, stderr = np.stack([facts.estimates(findings, name) for name in question.measures], -1)
    observed, found = findings.observed, dict[int, list[int]]()
    paired = observed if observed is not None and observed.paired else None
    # Without the outputs, pairing is unknown, so only equal estimates are alike.
    errors = 0.0 if observed is None else 2 * _ERRORS if paired else _ERRORS
    deltas = findings.answer.deltas or {}
    matters = _OF_DELTA * np.array([deltas.get(name, np.inf) for name in question.measures])
    for i in selected:
        listed = np.fromiter(found, np.int64)
        noise = errors * np.nan_to_num(np.hypot(stderr[listed], stderr[i]))
        noise = np.minimum(noise, matters)
        close = (abs(mean[listed] - mean[i]) <= noise + _ROUNDING * abs(mean[i])).all(axis=1)
        near = listed[close].tolist()
        twin = next((j for j in near if not paired or _agree(findings, paired, i, j)), None)
        if twin is None:
            found[i] = []
        else:
            found[twin].append(i)
    return found


def once(findings: Findings, found: dict[int, list[int]]) -> Ints:
    """The order of merit, without those that another stands for."""
    order = findings.answer.order()
    kept: Ints = order[~np.isin(order, [i for others in found.values() for i in others])]
    return kept


def _agree(findings: Findings, observed: Observed, i: int, j: int) -> bool:
    """Whether paired outputs differ by noise alone; those that a statistic reads, not at all."""
    question, rows = findings.answer.question, (observed.rows(i), observed.rows(j))
    first, second = (observed.replication[each] for each in rows)
    _, own, other = np.intersect1d(first, second, return_indices=True)
    if len(own) < 2:
        return False
    for name in observed.values.keys() & set(question.outputs):
        values = observed.values[name][rows[0]][own]
        gaps = values - observed.values[name][rows[1]][other]
        noise = _ERRORS * gaps.std(ddof=1) / np.sqrt(len(gaps))
        gap = abs(gaps).max() if name in question.read_singly else abs(gaps.mean()) - noise
        if not gap <= _ROUNDING * abs(values).max():
            return False
    return True
