"""Tabulate each alternative's mean curve and its confidence band, for ``Result.curve``."""

import contextlib

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from orchestrator.findings import Findings
from stopping.answer import MeanCurves
from stopping.arrays import Floats
from stopping.validation import InputError

_HOW = "A curve is an array or a Series among the outputs that the model returns by name."


def frame(findings: Findings, name: str) -> pd.DataFrame:
    """As ``Result.curve`` gives it."""
    known, across = findings.samples.curves, findings.alternatives.across
    if not isinstance(name, str) or name not in known:
        has = f"Its curves are {list(known)}." if known else _HOW
        raise InputError(f"This result has no curve {name!r}. {has}")
    if (curves := known[name]).fault:
        raise InputError(f"The curve {name!r} has no mean, as the model {curves.fault}.")
    points, half = index(curves), half_width(curves.n, curves.stderr)
    at, met = np.divmod(curves.at, across.width)
    names = {"alternative": findings.names(at)}
    names |= {"condition": findings.condition_names(met)} if across.apart else {}
    return pd.DataFrame(
        {
            **{n: each.repeat(len(points)).reset_index(drop=True) for n, each in names.items()},
            "index": points.take(np.tile(np.arange(len(points)), len(curves.at))),
            "mean": curves.mean.ravel(),
            "low": (curves.mean - half).ravel(),
            "high": (curves.mean + half).ravel(),
        }
    )


def index(curves: MeanCurves) -> pd.Index:
    """The points' labels, or else their positions."""
    if curves.labels is None:
        return pd.RangeIndex(curves.mean.shape[1])
    with contextlib.suppress(ValueError):  # offsets that change with the season stay text
        if curves.dates:
            return pd.to_datetime(list(curves.labels), format="ISO8601")
    return pd.Index(curves.labels)


def half_width(n: Floats, stderr: Floats) -> Floats:
    """Of Student's 95% interval, for each mean alone."""
    counts, at = np.unique(n, return_inverse=True)
    half: Floats = stdtrit(np.maximum(counts - 1, 1), 0.975)[at].reshape(n.shape) * stderr
    return half
