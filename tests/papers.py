"""Runs the papers' methods on scripted outputs, through the public interface alone.

Tests that pin a formula make every call through this file.
"""

import numpy as np
import pandas as pd

import orchestrator as rs

# The arguments of every study and analysis here.
AS_PUBLISHED = {"direction": "maximize", "assume_normal": True}


def study(k, stop, **options):
    return rs.Study(list(range(k)), stop=stop, **{"seed": 0} | AS_PUBLISHED | options)


def analyze(means, sds, n, stop, **options):
    """The analysis of ``n`` outputs each, with these sample means and standard deviations."""
    names = [f"a{i}" for i in range(len(means))]
    summary = pd.DataFrame({"alternative": names, "n": n, "mean": means, "sd": sds})
    return rs.analyze(summary, stop=stop, layout="summary", **AS_PUBLISHED | options)


def feed(study, outputs):
    """Answer one round from a row of outputs for each alternative; return its counts."""
    requests = study.ask()
    for request in requests:
        study.tell(request, float(outputs[request.index][request.replication]))
    return counts(requests, len(outputs))


def counts(requests, k):
    return np.bincount([request.index for request in requests], minlength=k)


def run(outputs, stop, **options):
    """The result of a study that reads ``outputs`` until its rule is met."""
    running = study(len(outputs), stop, **options)
    while not running.done:
        assert feed(running, outputs).any()
    return running.result()


def first_stage(outputs, stop, **options):
    """A study whose first stage was exactly ``outputs``."""
    started = study(len(outputs), stop, n0=len(outputs[0]), **options)
    feed(started, outputs)
    return started


def after(outputs, stop, **options):
    """The result after exactly ``outputs``, whose rows may differ in length."""
    n = np.array([len(row) for row in outputs])

    def the_rest(state, size):
        missing = n - state.replications - state.pending
        return missing if missing.any() else np.ones_like(n)

    running = study(len(n), stop, n0=n.min(), allocation=the_rest, batch_size=1, **options)
    for _ in range(1 if n.min() == n.max() else 2):
        feed(running, outputs)
    result = running.result()
    assert result.table["replications"].tolist() == n.tolist()
    return result


def sample(means, sds, n, seed=0):
    """A row of ``n`` outputs for each alternative, with exactly these means and deviations."""
    z = np.random.default_rng(seed).standard_normal((len(means), n))
    z = (z - z.mean(axis=1, keepdims=True)) / z.std(axis=1, ddof=1, keepdims=True)
    return np.reshape(means, (-1, 1)) + np.reshape(sds, (-1, 1)) * z


def continued(outputs, later, n):
    """``outputs``, and then each alternative's value in ``later`` up to ``n`` in all."""
    more = np.broadcast_to(np.reshape(later, (-1, 1)), (len(outputs), n - outputs.shape[1]))
    return np.hstack((outputs, more))
