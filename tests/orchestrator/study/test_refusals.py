"""Every refusal can be met, says why, and stands in the manual."""

from pathlib import Path

import numpy as np
import pytest

import orchestrator as rs
from orchestrator.study.refusals import REFUSALS
from stopping.features import Feature as F

ASKING = {
    F.ALLOCATION: {"allocation": "ocba"},
    F.COVARIANCE: {"variances": np.eye(3)},
    F.CRN: {"crn": True},
    F.DATA: {"data": {i: [1.0, 2.0, 4.0] for i in range(3)}},
    F.EMPIRICAL: {"prior": "empirical"},
    F.GRADIENT: {"stop": rs.KnowledgeGradient(1)},
    F.INDEPENDENT: {},
    F.INFORMATION: {"stop": rs.ValueOfInformation(1)},
    F.INNER_RANKS: {"target": "median"},
    F.LEARNED: {"prior": "learned"},
    F.LOSS: {"stop": rs.EOC(1)},
    F.MONTE_CARLO: {"stop": rs.PCS(check="monte-carlo")},
    F.PAIRED: {"crn": True},
    F.PLUG_IN: {"crn": "plug-in"},
    F.PRECISION: {"stop": rs.Precision(1)},
    F.RELATIVE: {"stop": rs.PGS(0.1, relative=True)},
    F.PRIOR: {"prior": rs.NormalGamma(mean=0, weight=1)},
    F.PRIOR_ON_VARIANCES: {"prior": rs.NormalGamma(mean=0, weight=1, shape=1, rate=1)},
    F.PROCEDURE: {"stop": rs.Envelope(1)},
    F.QUESTION: {"objective": "y", "constraints": [rs.Constraint("z", at_most=1, tolerance=1)]},
    F.RINOTT: {"stop": rs.NSGS(1)},
    F.SKIPPING: {"prior": rs.Learned(simulate_all=False)},
    F.SLEPIAN: {"stop": rs.PCS(check="slepian")},
    F.START: {"data": {i: [1.0, 2.0, 4.0] for i in range(3)}},
    F.TARGET: {"target": 2},
    F.TRADE_OFF: {"direction": {"y": "minimize", "z": "maximize"}},
    F.VARIANCE_EACH: {"variances": 1.0},
    F.VARIANCES: {"variances": [1, 2, 3]},
}


def study(**options):
    return rs.Study([0, 1, 2], **{"direction": "maximize", "stop": rs.PCS()} | options)


@pytest.mark.parametrize("refusal", REFUSALS, ids=lambda r: f"{r.one.name} {r.other.name}")
def test_two_things_are_refused_together_and_taken_alone(refusal):
    with pytest.raises(rs.InputError) as error:
        study(**ASKING[refusal.one] | ASKING[refusal.other])
    assert f"{refusal.reason}. {refusal.remedy}." in str(error.value)
    study(**ASKING[refusal.other])
    study(**ASKING[refusal.one], **{"crn": True} if refusal.one is F.COVARIANCE else {})


def test_the_manual_lists_exactly_the_refusals():
    page = (Path(__file__).parents[3] / "docs/reference/combinations.md").read_text()
    rows = [line for line in page.replace("`", "").splitlines() if line.startswith("| ")][1:]
    assert rows == [f"| {r.one.value} | {r.other.value} | {r.reason} |" for r in REFUSALS]
