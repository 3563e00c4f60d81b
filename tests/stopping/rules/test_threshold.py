"""PGS, PCS and EOC: when they stop, and what they claim."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from stopping import Posterior, eoc, pgs
from stopping.goals.best import TIED
from stopping.numerics.quantities import METHODS
from stopping.rules.eoc import EOC
from stopping.rules.pgs import PCS, PGS
from stopping.validation import InputError
from tests.states import evidence
from tests.synthetic import normal, run


def judged(rule, p, n=10):
    """The verdict on a posterior, the conclusion, and the tally."""
    state = replace(evidence(p.mean, 1, n, stop=rule, assume_normal=True), posterior=p)
    verdict = rule.decide(state)
    return verdict, rule.conclude(state, verdict if verdict.stop else None), state.tally


def pair(chance, df=np.inf):
    """Two alternatives, of which the first is the best with this probability."""
    gap = optimize.brentq(lambda x: pgs(Posterior([x, 0], 1, df), 0, 0) - chance, 0, 99, xtol=1e-14)
    return Posterior([gap, 0], 1, df)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PGS(0), "use PCS"),
        (lambda: PGS(1, 0.95), "alpha"),
        (lambda: PCS(0), "alpha"),
        (lambda: EOC(-1), "beta"),
        (lambda: EOC(1, check="fast"), "'bonferroni'"),
        (lambda: PCS(precheck="no"), "True or False"),
        (lambda: PCS(confidence=0.9), "only to check='monte-carlo'"),
        (lambda: EOC(1, check="monte-carlo", confidence=95), "below 1"),
        (lambda: PCS(1e-6, check="monte-carlo"), "cannot resolve"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(("excess", "stops"), [(1e-6, True), (1e-10, False), (-1e-6, False)])
def test_only_the_value_less_its_error_counts(excess, stops):
    p = pair(0.95 + excess, df=4)
    for rule in (PCS(), EOC(eoc(p, 0) * (1 + (excess if stops else excess / 100)))):
        verdict = judged(rule, p)[0]
        assert verdict.stop == verdict.guaranteed == stops


def test_a_narrow_runner_up_is_selected_when_only_it_meets_the_rule():
    p = Posterior([0.1, 0, 0, 0], [0.6, 0.01, 0.3, 0.3])
    assert pgs(p, 0, 1) < 0.93 < pgs(p, 1, 1)
    verdict, conclusion, _ = judged(PGS(1, 0.07), p)
    assert (verdict.guaranteed, verdict.selected, conclusion.selected) == (True, (1,), (1,))
    assert "better estimated mean" in conclusion.promise
    assert judged(PGS(1, 0.2), p)[0].selected == (0,)


@pytest.mark.parametrize("check", ["bonferroni", "slepian"])
def test_what_a_bound_may_claim(check):
    verdict, _, tally = judged(PCS(check=check), pair(0.951))
    assert (verdict.guaranteed, tally.exact_checks) == (True, 0)

    verdict, _, tally = judged(PCS(check=check), pair(0.96, df=3))
    assert (verdict.guaranteed, verdict.approximate, tally.exact_checks) == (True, False, 1)

    p = pair(0.94, df=3)
    verdict, conclusion, _ = judged(PCS(check=check), p)
    assert (verdict.stop, verdict.guaranteed, verdict.approximate) == (True, False, True)
    assert "does not confirm" in conclusion.notes[0]
    assert conclusion.promise.startswith(("with 94.0%", "with 93.9%"))
    assert judged(EOC(0.9 * eoc(p, 0), check=check), p)[0].approximate


def test_monte_carlo_stops_are_guaranteed_only_if_confirmed():
    for chance in np.linspace(0.9455, 0.9545, 10):
        p = pair(chance)
        plain = judged(PCS(check="monte-carlo"), p)[0]
        assert plain.guaranteed == (plain.stop and chance > 0.95)
        assert plain.approximate == (plain.stop and chance < 0.95)
        assert not judged(PCS(check="monte-carlo", confidence=0.99999), p)[0].stop


def test_the_precheck_spares_the_exact_check_and_still_estimates():
    verdict, _, tally = judged(PCS(), pair(0.8))
    assert (verdict.stop, tally.prechecks, tally.exact_checks) == (False, 1, 0)
    assert verdict.value == pytest.approx(0.8, abs=0.005)
    tally = judged(PCS(precheck=False), pair(0.8))[2]
    assert (tally.prechecks, tally.exact_checks) == (0, 1)


@pytest.mark.parametrize("rule", [PCS(precheck=False), EOC(1e305)])
def test_an_unreachable_tolerance_claims_nothing(rule):
    verdict, conclusion, _ = judged(rule, Posterior([0, 0], [1e300, 1e-300]))
    assert not verdict.stop
    assert "nothing is claimed" in verdict.advice
    assert conclusion.promise == "nothing can be promised"
    assert np.isnan(list(conclusion.columns.values())).all()


def test_a_threshold_finer_than_the_error_is_pointed_out():
    verdict = judged(PCS(1e-10), Posterior([50, 0], 1))[0]
    assert not verdict.stop
    assert "finer" in verdict.advice


@pytest.mark.parametrize(
    ("rule", "chance", "words"),
    [
        (PCS(), 0.95399, "with 95.3% posterior probability its mean is the best"),
        (PCS(0.0125), 0.98753, "with 98.75% "),
        (PCS(), 0.7001, "with 70.0% "),
        (PGS(1234.5), 0.6, "with 99.9% posterior probability its mean is within 1,234.5 of the"),
        (EOC(1), 0.5 + 1e-9, "by at most 0.565"),
        (EOC(0.5642), 0.5 + 1e-9, "by at most 0.5642"),
    ],
)
def test_promises_round_to_the_safe_side(rule, chance, words):
    assert words in judged(rule, pair(chance))[1].promise


def test_ties_are_pointed_out_under_pcs_only_after_many_replications():
    p = Posterior([0, 0.01, -5], 0.03, 999)
    assert judged(PCS(), p, n=1000)[0].advice == TIED
    assert not judged(PCS(), p, n=100)[0].advice
    assert not judged(PGS(0.001), p, n=1000)[0].advice


def study(rule, seed):
    sample = normal(np.arange(8) / 4, 1, np.random.default_rng(seed))
    return run(sample, 8, rule, allocation="equal", seed=seed)


@pytest.mark.parametrize("check", METHODS)
def test_a_run_ends_with_the_promise_in_its_table(check):
    good, cheap = study(PGS(0.3, check=check), 1), study(EOC(0.02, check=check), 1)
    assert good.value >= 0.95
    assert cheap.value <= 0.02
    assert good.guaranteed == (good.columns["pgs"][good.selected[0]] >= 0.95)
    assert cheap.guaranteed == (cheap.columns["eoc"][cheap.selected[0]] <= 0.02)
    assert cheap.columns["pgs"].sum() == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_the_precheck_does_not_delay_a_stop(seed):
    for rule, setting in ((PGS, 0.2), (EOC, 0.01)):
        quick, plain = (study(rule(setting, precheck=on), seed) for on in (True, False))
        assert quick.replications == plain.replications
        assert quick.tally.prechecks == plain.tally.exact_checks >= quick.tally.exact_checks
