import json
from pathlib import Path

import numpy as np
import pytest

from tests.traces.cases import cases, outcome, record

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
CASES = {name: (seed, rule, options) for seed, (name, rule, options) in enumerate(cases())}


def test_every_recorded_run_is_still_tried():
    assert list(CASES) == list(RELEASED)


@pytest.mark.parametrize("name", CASES)
def test_a_seeded_run_goes_as_it_did_in_the_release(name):
    seed, rule, options = CASES[name]
    same, close = record(outcome(seed, rule, **options))
    assert same == RELEASED[name][0]
    np.testing.assert_allclose(*np.array([close, RELEASED[name][1]], float), rtol=1e-8, atol=1e-10)
