"""A minute's worth. ``python -m benchmarks.random_studies`` runs thousands."""

import pytest

from tests.random_studies.properties import check_sequence, check_study
from tests.random_studies.searches import check_search


@pytest.mark.parametrize("first", range(0, 100, 20))
def test_a_drawn_study_is_refused_for_a_listed_reason_or_finds_the_obvious_answer(first):
    assert sum(check_study(seed) for seed in range(first, first + 20)) >= 6


@pytest.mark.parametrize("first", range(0, 24, 8))
def test_a_stored_run_stays_right_through_a_sequence_of_changes(first):
    assert sum(check_sequence(seed) for seed in range(first, first + 8)) >= 16


def test_a_drawn_search_finds_the_obvious_answer_also_when_it_is_stopped_and_resumed():
    assert sum(check_search(seed) for seed in range(8)) >= 5
