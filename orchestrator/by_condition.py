"""The estimates for each pair of an alternative and a condition."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from orchestrator.findings import Findings
from orchestrator.inputs.conditions import MOST_PAIRS, pairs
from stopping.answer import Answer, Column, Columns, Summary
from stopping.arrays import Ints, ranges
from stopping.observed import Observed
from stopping.validation import InputError


class PairEstimates(NamedTuple):
    """An answer and its outputs by pair, and which pairs its positions stand for."""

    alternative: Ints
    condition: Ints
    answer: Answer
    observed: Observed | None = None  # only where the conditions were pooled


def frame(findings: Findings) -> pd.DataFrame:
    """As ``Result.by_condition`` gives it."""
    found = of(findings)
    chosen = np.isin(found.alternative, findings.selected)
    if findings.answer.question.across.meaning == "each":
        chosen = np.isin(np.arange(len(chosen)), found.answer.selected)
    columns = {name: entry.values for name, entry in found.answer.table().items()}
    rows = pairs(findings.alternatives, found.alternative, found.condition)
    return rows.joined(columns | {"selected": chosen})


def of(findings: Findings) -> PairEstimates:
    """Of every pair; if pooled conditions make too many, of those that were run or are next."""
    answer, table = findings.answer, findings.alternatives
    count = table.across.count
    if findings.by_pair is not None:
        return PairEstimates(*np.divmod(np.arange(table.samples), count), findings.by_pair)
    if (observed := findings.observed) is None:
        raise InputError(
            "This run made too many outputs to keep in memory for each condition. Store it with "
            "run_dir, and ask then."
        )
    run = observed.alternative * count + findings.order.of(observed.replication)[0]
    more = answer.columns.get(Column.NEXT, 0 * answer.counts)
    due = np.repeat(np.arange(len(table)), more) * count
    due += findings.order.of(ranges(answer.counts, more))[0]
    keys = np.arange(size) if (size := len(table) * count) <= MOST_PAIRS else np.union1d(run, due)
    rows = np.argsort(at := keys.searchsorted(run), kind="stable")
    values = {name: cells[rows] for name, cells in observed.values.items()}
    observed = replace(observed, k=len(keys), alternative=at[rows], values=values)
    observed = replace(observed, replication=observed.replication[rows])
    outputs = {name: Summary.of(observed.moments(name)) for name in values}
    columns: Columns = {Column.REPLICATIONS: np.bincount(at, minlength=len(keys))}
    if answer.question.is_simple and answer.question.objective in outputs:
        columns[Column.MEAN], columns[Column.STDERR] = outputs.pop(answer.question.objective)
    if Column.NEXT in answer.columns:
        columns[Column.NEXT] = np.bincount(keys.searchsorted(due), minlength=len(keys))
    by_pair = Answer(question=answer.question, selected=(), columns=columns, outputs=outputs)
    return PairEstimates(*np.divmod(keys, count), by_pair, observed)
