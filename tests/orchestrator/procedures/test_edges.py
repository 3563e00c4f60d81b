"""Refusals, limits, ties and units."""

import numpy as np
import pytest

from orchestrator.procedures import (
    KN,
    NAMES,
    Bechhofer,
    Bootstrap,
    Envelope,
    Hoeffding,
    Rinott,
    named,
)
from orchestrator.procedures.base import LARGEST_ROUND
from orchestrator.study.core import StudyCore
from orchestrator.study.settings import Settings
from stopping.validation import InputError
from tests import synthetic
from tests.orchestrator.procedures.cases import BOUNDED, WITH_CRN, rule, table

OUTPUTS = np.random.default_rng(0).random((3, 20_000)) + np.array([[0.0], [0.3], [-0.2]])


def run(name, outputs, delta=0.5, *, unit=1.0, bounds=(-1, 2), **options):
    if name == "bechhofer":
        options["variances"] = unit * unit / 12
    stop = rule(name, delta, bounds=bounds)
    return synthetic.run(table(outputs), len(outputs), stop, batch_size=50, **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Rinott(0), "delta must be above 0"),
        (lambda: Envelope(1, 0.95), "alpha"),
        (lambda: KN(1, update_variances="yes"), "True or False"),
        (lambda: Bootstrap(1, 1e-6), "cannot resolve"),
        (lambda: Hoeffding(1, bounds=1), "two numbers"),
        (lambda: Hoeffding(1, bounds=(1, 1)), "low below high"),
        (lambda: Hoeffding(1, bounds=(0, np.inf)), "finite"),
        (lambda: named("gsp", delta=1), "Choose from envelope"),
        (lambda: named("hoeffding", delta=1), "needs bounds"),
        (lambda: named("kn", delta=1, bounds=(0, 1)), "takes no bounds"),
        (lambda: synthetic.run(table(OUTPUTS), 3, Bechhofer(1)), "known variances"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize("name", NAMES)
def test_what_the_proof_does_not_cover_is_refused(name):
    with pytest.raises(InputError, match=r"covers only the (single best|best m)"):
        run(name, OUTPUTS, target="ranking" if name == "envelope" else 2)
    with pytest.raises(InputError, match="no use for a prior"):
        run(name, OUTPUTS, prior="empirical")
    if name not in WITH_CRN:
        with pytest.raises(InputError, match="independent alternatives"):
            run(name, OUTPUTS, crn=True)


@pytest.mark.parametrize("name", BOUNDED)
def test_an_output_outside_the_bounds_is_named(name):
    outputs = OUTPUTS.copy()
    outputs[2, 7] = 2.5
    with pytest.raises(InputError, match=r"Replication 7 of .* position 2 .* returned 2\.5,"):
        run(name, outputs, direction="minimize")


@pytest.mark.parametrize("name", BOUNDED)
def test_bounded_outputs_need_not_vary(name):
    outcome = run(name, np.zeros_like(OUTPUTS), 1.0)
    assert (outcome.selected, outcome.guaranteed) == ((0,), True)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("unit", "offset"), [(2.0**-200, 0), (2.0**200, 0), (-1, 0), (1, 1e7)])
def test_units_and_direction_change_nothing(name, unit, offset):
    plain = run(name, OUTPUTS)
    turned = run(
        name,
        unit * OUTPUTS + offset,
        abs(unit) / 2,
        unit=unit,
        bounds=tuple(sorted((offset - unit, offset + 2 * unit))),
        direction="maximize" if unit > 0 else "minimize",
    )
    assert (turned.selected, turned.replications) == (plain.selected, plain.replications)
    assert turned.guaranteed


@pytest.mark.parametrize("name", WITH_CRN)
def test_duplicates_under_common_random_numbers_end_with_the_first(name):
    outcome = run(
        name, OUTPUTS[[0, 1, 1]], 0.4 if name in BOUNDED else 0.1, crn=True, bounds=(0, 1.3)
    )
    assert outcome.guaranteed
    assert outcome.selected == (1,) or (name, outcome.selected) == ("envelope", (2,))


@pytest.mark.parametrize("name", NAMES)
def test_a_limit_within_a_round_leaves_no_guarantee(name):
    known = {"variances": np.ones(3)} if name == "bechhofer" else {}
    stop = rule(name, 0.01)
    study = StudyCore(Settings(k=3, direction="maximize", stop=stop, seed=0, batch_size=9, **known))
    level = OUTPUTS - OUTPUTS.mean(axis=1, keepdims=True)
    for _ in range(3):
        synthetic.fill(study.rounds[0], level[study.rounds[0].rows(0, study.rounds[0].size)])
        study.advance()
    before = study.replications
    synthetic.fill(study.rounds[0], level[study.rounds[0].rows(0, 2)])
    outcome = study.finish("max_seconds")
    assert (outcome.replications, outcome.guaranteed) == (before + 2, False)
    assert "selection" not in outcome.promise
    assert outcome.value > outcome.threshold


@pytest.mark.parametrize("name", NAMES)
def test_an_absurd_delta_is_refused_or_served_in_small_rounds(name):
    level = OUTPUTS - OUTPUTS.mean(axis=1, keepdims=True)
    if name in ("envelope", "kn", "kn++", "successive-elimination"):
        assert run(name, level, 1e-9, limit=500).replications < LARGEST_ROUND
    else:
        with pytest.raises(InputError, match=r"would need .* replications at delta = 1e-09"):
            run(name, level, 1e-9)


@pytest.mark.parametrize("name", ["kn", "kn++", "bootstrap"])
def test_equal_outputs_are_not_certainty_when_variances_are_given(name):
    outputs = np.zeros((2, 20_000))
    outputs[1, 10::5] = 1
    outcome = run(name, outputs, 0.05, crn=True, variances=0.16)
    assert outcome.selected == (1,)
