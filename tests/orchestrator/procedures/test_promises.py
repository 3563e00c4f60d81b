"""Each procedure keeps the promise that it names.

Only procedures whose risk comes near alpha are simulated, as only there can a simulation fail. The
others are held to the constants of their proofs, in the files beside this one.
"""

import numpy as np
import pytest

from orchestrator.procedures import NAMES, Envelope, named
from tests import papers, synthetic
from tests.harness import Instance, slippage, trial
from tests.orchestrator.procedures.cases import BOUNDED, WITH_CRN, on_slippage, rule


@pytest.mark.parametrize("name", ["rinott", "bechhofer", "kn", "kn++"])
def test_two_alternatives_are_confused_as_often_as_alpha_allows(name):
    known = {"variances": 1.0} if name == "bechhofer" else {}
    stop = rule(name, 0.2, alpha=0.2)  # small enough that n0 is not more than is needed
    result = trial(stop, slippage(2, 0.2), runs=400, batch_size=400, **known)
    result.assert_risk(0.2, catches=0.3)
    result.assert_risk_reaches(0.2)


@pytest.mark.parametrize(
    ("name", "k", "correlation"),
    [(name, 100, 0.0) for name in NAMES] + [(name, 5, -0.6) for name in WITH_CRN],
)
def test_the_hardest_case_ends_with_the_best_and_a_guarantee(name, k, correlation):
    result = on_slippage(name, k, unequal=True, correlation=correlation, alpha=0.001, runs=1)
    assert (result.guaranteed[0], result.loss[0]) == (True, 0)


@pytest.mark.parametrize(
    ("name", "crn"),
    [(name, False) for name in ("rinott", "nsgs")]
    + [(name, crn) for name in ("kn", "kn++", "envelope", "bootstrap") for crn in (False, True)],
)
def test_ten_zeros_are_not_certainty(name, crn):
    """The first two agree throughout the first stage; the third makes it vary."""
    outputs = np.zeros((3, 9999))
    outputs[1, 14::5], outputs[2, ::2] = 1, -1
    result = papers.run(outputs, rule(name, 0.15), crn=crn)
    assert (result.selected, result.guaranteed) == ([1], True)


@pytest.mark.parametrize("name", NAMES)
def test_the_promise_names_its_kind(name):
    sample = synthetic.normal([0.4, 0.6], 0.01, np.random.default_rng(0))
    known = {"variances": 1e-4} if name == "bechhofer" else {}
    outcome = synthetic.run(sample, 2, rule(name, 0.5, alpha=0.025), **known)
    assert "97.5%" in outcome.promise
    assert ("asymptotic" in outcome.promise) == (name in ("kn++", "bootstrap"))
    assert ("preference zone only" in outcome.promise) == name.startswith("kn")
    assert ("good selection" in outcome.promise) != name.startswith("kn")
    assert ("from -1 to 2" in outcome.assumptions) == (name in BOUNDED)


def test_envelope_spends_little_on_poor_alternatives():
    instance = Instance(-np.sqrt(np.arange(2000.0)) / 4)
    envelope = trial(Envelope(0.2), instance, runs=3)
    assert not envelope.bad.any()
    assert (
        envelope.replications.max() < trial(named("kn", delta=0.2), instance, runs=1).replications
    )


def test_envelope_moves_replications_to_where_they_are_cheap():
    def ratio(costs):
        sample = synthetic.normal([0, 0], 1, np.random.default_rng(0))
        n = synthetic.run(sample, 2, Envelope(0.1), costs=costs).columns["replications"]
        return n[0] / n[1]

    assert ratio([1, 100]) > 2 > 0.5 > ratio([100, 1])
