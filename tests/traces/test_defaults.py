import json
from pathlib import Path

import numpy as np
import pytest

from tests.traces.defaults import cases, record, result

RELEASED = json.loads(Path(__file__).with_name("defaults.json").read_text())
CASES = {name: (seed, model, calls) for seed, (name, model, calls) in enumerate(cases())}


def test_every_recorded_call_is_still_tried():
    assert list(CASES) == list(RELEASED)


@pytest.mark.parametrize("name", CASES)
def test_a_seeded_call_goes_as_it_did_in_the_release(name):
    same, close = record(result(*CASES[name]))
    assert same == RELEASED[name][0]
    np.testing.assert_allclose(*np.array([close, RELEASED[name][1]], float), rtol=1e-8, atol=1e-10)
