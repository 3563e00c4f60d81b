"""Spaces: what they hold, who is next to whom, and what is refused."""

import itertools

import numpy as np
import pytest

import orchestrator as rs
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.store.identity import spaces
from tests.toys import assert_same, select

MIXED = {
    "beds": range(40, 0, -3),
    "rate": rs.Real(0.001, 100, log=True),
    "angles": rs.Real(-1, 1, size=3),
    "rule": ["fifo", "edd", None],
    "size": [64, 2, 8.5],
    "buffers": rs.Split(30, parts=4, at_least=2),
    "fixed": "yes",
}


def geometry(**factors):
    return Alternatives.of(rs.Space(**factors), may_search=True).space


def rows(space, designs):
    table = Alternatives.to_search(space).of_designs(designs)
    return [table[i] for i in range(len(table))]


def test_every_point_is_an_alternative_of_the_space_and_every_level_and_end_is_reached():
    space, rng = geometry(**MIXED), np.random.default_rng(0)
    found = rows(space, space.designs(rng.uniform(-0.1, 1.1, (2000, space.coordinates)).clip(0, 1)))
    for name in ("beds", "rule", "size"):
        assert {row[name] for row in found} == set(MIXED[name])
    rates = np.array([row["rate"] for row in found])
    assert (rates.min(), rates.max()) == (0.001, 100)
    assert abs((rates < 10**-0.5).mean() - 0.5) < 0.04  # the middle, by ratios
    assert np.abs([row["angles"] for row in found]).max() == 1
    buffers = np.array([row["buffers"] for row in found])
    assert (set(buffers.sum(axis=1)), buffers.min(), buffers.max()) == ({30}, 2, 24)
    assert {row["fixed"] for row in found} == {"yes"}


@pytest.mark.parametrize("seed", range(5))
def test_neighbours_change_each_factor_alone_by_the_smallest_step_and_up_to_both_ends(seed):
    space = geometry(**MIXED)
    design = space.designs(np.random.default_rng(seed).uniform(0.1, 0.9, (1, space.coordinates)))
    own, near = rows(space, design)[0], rows(space, space.neighbours(design[0], 100, trading=False))
    assert {sum(row[name] != own[name] for name in own) for row in near} == {1}
    assert {row["beds"] for row in near} >= {1, own["beds"] - 3, own["beds"] + 3, 40}
    assert {row["rate"] for row in near} >= {0.001, 100}
    assert {row["rule"] for row in near} == set(MIXED["rule"])
    moves = {tuple(np.subtract(row["buffers"], own["buffers"])) for row in near}
    for giver, taker in itertools.permutations(range(4), 2):
        move = tuple((j == taker) - (j == giver) for j in range(4))
        assert (move in moves) == (own["buffers"][giver] > 2)


def test_on_a_boundary_neighbours_trade_one_factor_for_another_and_pass_the_filter():
    space = geometry(a=range(99), b=range(99), where=lambda a, b: a + b <= 100)
    near = {
        tuple(row.values())
        for row in rows(space, space.neighbours(np.array([50.0, 50]), 100, trading=False))
    }
    assert {(49, 51), (51, 49), (43, 57), (57, 43)} <= near
    assert max(map(sum, near)) == 100


def test_a_stored_space_gives_the_same_alternatives():
    space = geometry(**MIXED)
    again = spaces.restored(spaces.described(space), Alternatives.to_search(space).frame)
    designs = space.designs(np.random.default_rng(0).random((50, space.coordinates)))
    assert rows(again, designs) == rows(space, designs)


def test_a_small_space_is_listed_and_its_promise_covers_all_of_it():
    def model(n, parts, rng):
        return n - (parts[0] - 2) ** 2 + rng.normal()

    splits = [each for each in itertools.product(range(1, 6), repeat=3) if sum(each) == 7]
    result = select(model, rs.Space(n=range(4), parts=rs.Split(7, 3, at_least=1)), stop=rs.PGS(0.5))
    assert_same(result, select(model, rs.factorial(n=range(4), parts=splits), stop=rs.PGS(0.5)))
    assert "raced" not in str(result)
    assert "lies on the upper bound of n (3)" in str(result)


def test_a_filter_can_make_a_space_small_and_a_budget_can_make_it_large():
    line = rs.Space(a=range(300), b=range(300), where=lambda a, b: a + b == 299)
    assert len(Alternatives.of(line)) == 300
    result = select(
        lambda a, b, rng: rng.normal(-abs(a - b)),
        rs.Space(a=range(40), b=range(40)),
        stop=rs.Budget(2000),
    )
    assert (result.replications, "that raced" in str(result)) == (2000, True)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: rs.Space(a=range(5, 5)), "'a' is range.*empty"),
        (lambda: rs.Space(a=[]), "'a'"),
        (lambda: rs.Space(a=(0, 1)), "a range or two levels"),
        (lambda: rs.Space(), "needs a factor"),
        (lambda: rs.Real(2, 1), "Swap them"),
        (lambda: rs.Real(0, np.inf), "finite"),
        (lambda: rs.Real(0, 1, log=True), "above 0"),
        (lambda: rs.Split(5, parts=3, at_least=2), "cannot make a total of 5"),
        (lambda: rs.Space(a=rs.Real(0, 1, size=51)), "the limit is 50"),
        (lambda: rs.Space(a=rs.Real(0, 1), where=lambda a: a < 1e-5), "too few for a search"),
        (lambda: rs.Space(a=range(9), where=lambda a: a > 9), "false for every"),
        (lambda: rs.Space(a=rs.Real(0, 1), where=lambda b: b), "'b'"),
        (lambda: rs.Space(a=rs.Real(0, 1), where=lambda a: a[0]), "where failed for"),
        (lambda: rs.factorial(a=rs.Real(0, 1)), "use Space"),
        (
            lambda: rs.Study(rs.Space(a=rs.Real(0, 1)), direction="maximize", stop=rs.PCS()),
            "only select",
        ),
        (
            lambda: select(lambda a: a, rs.Space(a=rs.Real(0, 1)), stop=rs.Budget(50)),
            "too small to search",
        ),
    ],
)
def test_what_cannot_be_searched_is_refused_at_once(make, said):
    with pytest.raises(rs.InputError, match=said):
        make()


def test_a_parameter_gets_its_declared_type_or_the_space_is_refused():
    def model(n: float, rng):
        assert type(n) is float
        return rng.normal(-n)

    def whole(n: int):
        return n

    assert select(model, rs.Space(n=range(10**6)), max_replications=200).replications == 200
    with pytest.raises(
        rs.InputError, match=r"factor 'n' has .*, but the model takes a whole number"
    ):
        select(whole, rs.Space(n=rs.Real(0, 10)))
