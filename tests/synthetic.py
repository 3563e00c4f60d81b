"""Runs a study on synthetic outputs, with no model, Ray or files. Benchmarks use it too."""

import numpy as np

from orchestrator.study.core import StudyCore
from orchestrator.study.settings import Settings
from stopping.measures import UNNAMED
from workers.output_table import OutputTable


def fill(round_, outputs, row=0):
    """Give a round one output's values, or several by name."""
    named = outputs if isinstance(outputs, dict) else {UNNAMED: outputs}
    return round_.fill(row, OutputTable.of({n: np.asarray(v, float) for n, v in named.items()}))


def run(sample, k, stop, *, limit=10**8, **options):
    """The answer of a study whose outputs are ``sample(alternative, replication)``, on arrays."""
    defaults = {"direction": "maximize", "seed": 0, "batch_size": 8}
    study = StudyCore(Settings(k=k, stop=stop, **defaults | options))
    while not study.done and study.replications < limit:
        round_ = study.rounds[0]
        if round_.size:
            fill(round_, sample(*round_.rows(0, round_.size)))
        study.advance()
    return study.finish("max_replications")


def normal(means, sds, rng):
    """A sampler of independent normal outputs."""
    means, sds = np.broadcast_arrays(np.asarray(means, float), np.asarray(sds, float))
    return lambda i, _: means[i] + sds[i] * rng.standard_normal(len(i))
