"""Every refusal can be met, says why, and stands in the manual."""

from pathlib import Path

import numpy as np
import pytest

import orchestrator as rs
from orchestrator.study.refusals import REFUSALS
from stopping.features import Feature as F
from tests.toys import select

ASKING = {
    F.ALLOCATION: {"allocation": "ocba"},
    F.ANCHORED: {"prior": "learned", "crn": True},
    F.BOUNDED_BANDS: {"stop": rs.Envelope(1, bounds=(0, 9))},
    F.ENVELOPE: {"stop": rs.Envelope(1)},
    F.GIVEN_PRIOR: {"prior": "empirical"},
    F.LONG_RUN: {"conditions": rs.Conditions([0, 1], "each")},
    F.NORMAL_BANDS: {"stop": rs.Envelope(1)},
    F.ORDER: {"target": rs.Ranks([1, 2], ordered=True)},
    F.OWN_SAMPLING: {"stop": rs.KN(1)},
    F.APART: {"conditions": rs.Conditions([0, 1], "worst")},
    F.CASES: {"conditions": rs.Conditions([0, 1], "cases")},
    F.CONDITIONS: {"conditions": rs.Conditions([0, 1], "average")},
    F.COSTS: {"costs": 2.0},
    F.OTHER_RULE: {"stop": rs.EOC(1)},
    F.SEARCH: {"space": rs.Space(x=rs.Real(0, 1)), "stop": rs.PGS(1)},
    F.OTHER_POSTERIOR: {"crn": "marginal"},
    F.SKIP: {"on_error": "skip"},
    F.BATCH_MEANS: {"batch_means": 2},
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
    F.MONTE_CARLO: {"stop": rs.PGS(1, check="monte-carlo")},
    F.PAIRED: {"crn": True},
    F.PLUG_IN: {"crn": "plug-in"},
    F.PRECISION: {"stop": rs.Precision(1)},
    F.RELATIVE: {"stop": rs.PGS(0.1, relative=True)},
    F.PRIOR: {"prior": rs.NormalGamma(mean=0, weight=1)},
    F.PRIOR_ON_MEANS: {"prior": rs.NormalGamma(mean=0, weight=1)},
    F.PRIOR_ON_VARIANCES: {"prior": rs.NormalGamma(mean=0, weight=1, shape=1, rate=1)},
    F.PROCEDURE: {"stop": rs.Envelope(1)},
    F.QUESTION: {"objective": "y", "constraints": [rs.Constraint("z", at_most=1, tolerance=1)]},
    F.RINOTT: {"stop": rs.NSGS(1)},
    F.SHAPE: {"objective": "sd(output)"},
    F.STATISTIC: {"objective": "ratio(y, z)"},
    F.SKIPPING: {"prior": rs.Learned(simulate_all=False)},
    F.SLEPIAN: {"stop": rs.PGS(1, check="slepian")},
    F.START: {"data": {i: [1.0, 2.0, 4.0] for i in range(3)}},
    F.TARGET: {"target": 2},
    F.TRADE_OFF: {"direction": {"y": "minimize", "z": "maximize"}},
    F.VARIANCE_EACH: {"variances": 1.0},
    F.VARIANCES: {"variances": [1, 2, 3]},
}


def study(**options):
    """Only a replication shows that a measure's text is no output's name."""
    options = {"direction": "maximize", "stop": rs.PCS()} | options
    if space := options.pop("space", None):
        model = (lambda x, c: x) if "conditions" in options else (lambda x: x)
        return select(model, space, max_replications=10, **options)
    if "(" in options.get("objective", "") or options.keys() & {"batch_means", "on_error"}:
        outputs = {"y": 1.0, "z": 2.0} if "ratio" in options.get("objective", "") else 1.0
        model = (lambda x, c: outputs) if "conditions" in options else (lambda x: outputs)
        return select(model, [0, 1, 2], max_replications=10, **options)
    return rs.Study([0, 1, 2], **options)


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
    cells = [row[2:-2].split(" | ") for row in rows]
    listed = [(one, other, why) for one, others, why in cells for other in others.split("; ")]
    assert listed == [(r.one.value, r.other.value, r.reason) for r in REFUSALS]
