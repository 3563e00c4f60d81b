import json
from dataclasses import asdict
from itertools import permutations

import numpy as np
import pytest

from stopping.aim import Accuracy, Aim
from stopping.goals.wording import of_target, promise
from stopping.question import Question
from stopping.targets import Ranks, Target, parse_target
from stopping.validation import InputError


@pytest.mark.parametrize(
    ("text", "ordered", "target"),
    [
        ("3", False, 3),
        ("3", True, Ranks([1, 2, 3], ordered=True)),
        ("3-3", False, Ranks([3])),
        (" 5, 1 - 2 ", False, Ranks([1, 2, 5])),
        ("Median", False, "median"),
        ("ranking", True, "ranking"),
    ],
)
def test_text_is_parsed(text, ordered, target):
    assert parse_target(text, ordered=ordered) == target


@pytest.mark.parametrize("text", ["", "0", "-1", "3-1", "1,,2", "top", "2.5", "1-999999999"])
def test_bad_text_is_refused(text):
    with pytest.raises(InputError, match="ranks"):
        parse_target(text)


@pytest.mark.parametrize("target", [0, 5, 6, 2.5, True, "best", [1, 2], Ranks([6]), np.arange(2)])
def test_bad_targets_are_refused(target):
    with pytest.raises(InputError, match="target"):
        Target.of(target, 5)


@pytest.mark.parametrize("ranks", [3, "12", [], [0], [1.5]])
def test_bad_ranks_are_refused(ranks):
    with pytest.raises(InputError, match="rank"):
        Ranks(ranks)


def test_ranks_survive_json():
    ranks = Ranks(np.array([4, 1]), ordered=True)
    assert Ranks(**json.loads(json.dumps(asdict(ranks)))) == ranks


@pytest.mark.parametrize(
    "given", [1, 2, "median", "ranking", Ranks([1, 2], ordered=True), Ranks([2, 3]), Ranks([5])]
)
def test_the_pairs_hold_exactly_when_the_selection_is_right(given):
    target = Target.of(given, 5)
    earlier, later = target.pairs(100)
    assert len(earlier) == target.pair_count
    for truth in map(np.array, permutations(range(5))):  # the true place of each estimated one
        chosen = truth[target.places]
        right = np.array_equal(chosen if target.ordered else np.sort(chosen), target.places)
        holds = (truth[earlier] < truth[later]).all()
        assert right or not holds
        if target.leading:
            assert holds == right


def test_thinned_pairs_are_related_and_leave_no_place_out():
    target = Target.of(20_000, 50_000)
    earlier, later = target.pairs(200_000)
    assert len(earlier) <= 200_000
    assert earlier.max() < 20_000 <= later.min()
    assert len(np.union1d(earlier, later)) == 50_000


@pytest.mark.parametrize(
    ("given", "delta", "words"),
    [
        (None, 0.5, "at least 95.6% posterior probability its mean is within 0.5 of the best"),
        (3, 0.0, "these are the best 3"),
        (Ranks([1, 2], ordered=True), 0.5, "the best 2, in this order to within 0.5"),
        ("median", 0.0, "it has rank 5 of 9"),
        (Ranks([1, 2, 5]), 0.0, "ranks 1-2, 5 of 9"),
        (3, None, "at most 0.0433"),
    ],
)
def test_the_promise_names_the_target_and_rounds_to_the_safe_side(given, delta, words):
    aim = Aim(delta=delta)
    claim = of_target(Question.of("maximize", None, (), given), target := Target.of(given, 9), aim)
    assert words in promise("mean", target, aim, claim, aim.value(0.04321), Accuracy.BOUND)
