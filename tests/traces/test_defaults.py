import json
from pathlib import Path

import numpy as np
import pytest

import orchestrator as rs
from tests.traces.defaults import cases, record, result

RECORDED = {
    assume_normal: json.loads(Path(__file__).with_name(name).read_text())
    for assume_normal, name in ((True, "assumed.json"), (False, "defaults.json"))
}
CASES = {name: (seed, model, calls) for seed, (name, model, calls) in enumerate(cases())}


def test_every_recorded_call_is_still_tried():
    assert list(CASES) == list(RECORDED[True]) == list(RECORDED[False])


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("assume_normal", RECORDED)
def test_a_seeded_call_goes_as_it_was_recorded(assume_normal, name):
    (same, close), recorded = (
        record(result(*CASES[name], assume_normal)),
        RECORDED[assume_normal][name],
    )
    # Precision answers with its estimates, where that release said "Selected".
    estimates = any(isinstance(call.get("stop"), rs.Precision) for call in CASES[name][2])
    end = -1 if assume_normal and estimates else None
    if assume_normal and any(call.get("crn") for call in CASES[name][2]):
        close[1] = None  # that release had no worst case under crn
    assert same[:end] == recorded[0][:end]
    np.testing.assert_allclose(*np.array([close, recorded[1]], float), rtol=1e-8, atol=1e-10)
