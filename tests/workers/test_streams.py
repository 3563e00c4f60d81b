import numpy as np
from scipy import stats

from workers.call.streams import Streams


def draws(streams, alternative, replication, draw=lambda rng: rng.random()):
    pairs = np.broadcast_arrays(np.atleast_1d(alternative), np.atleast_1d(replication))
    return np.array([draw(streams.rng) for _ in streams.visit(*pairs)])


def spawned(rng):
    first, second = rng.spawn(2)
    return [
        rng.integers(2**32, dtype="u4"),
        first.random(),
        second.spawn(1)[0].random(),
        rng.spawn(1)[0].random(),
    ]


def test_a_stream_depends_on_its_pair_and_not_on_what_ran_before():
    order = np.random.default_rng(0).permutation(50)
    straight = draws(Streams(1, False), 3, np.arange(50), spawned)
    assert (draws(Streams(1, False), 3, order, spawned) == straight[order]).all()
    assert len(np.unique(straight)) == straight.size


def test_first_draws_are_uniform_and_unrelated_across_neighbours():
    n = 20_000
    base = draws(Streams(1, False), 0, np.arange(n))
    across = draws(Streams(1, False), np.arange(n), 0)
    assert min(stats.kstest(x, "uniform").pvalue for x in (base, across)) > 1e-3
    neighbours = (np.roll(base, 1), across, draws(Streams(1, False), 1, np.arange(n)))
    for other in (*neighbours, draws(Streams(2, False), 0, np.arange(n))):
        assert abs(np.corrcoef(base, other)[0, 1]) < 4 / np.sqrt(n)


def test_common_streams_include_spawned_ones_and_seeds():
    streams, numbers = Streams(1, True), np.arange(5)
    assert (draws(streams, 0, numbers, spawned) == draws(streams, 7, numbers, spawned)).all()
    assert (streams.seeds(0 * numbers, numbers) == streams.seeds(0 * numbers + 7, numbers)).all()


def test_seeds_never_repeat_within_an_alternative():
    numbers = np.arange(1_000_000)  # random seeds would repeat some 230 times
    seeds = Streams(5, False).seeds(np.full_like(numbers, 3), numbers)
    assert len(np.unique(seeds)) == len(seeds)
    assert 0 <= seeds.min() <= seeds.max() < 2**31
