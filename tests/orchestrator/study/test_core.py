import numpy as np
import pytest

import orchestrator as rs
from orchestrator.store.local.folder import Folder
from orchestrator.store.local.records import write_outputs
from orchestrator.study.core import StudyCore
from orchestrator.study.round import Round
from orchestrator.study.settings import Settings
from tests import harness, synthetic
from tests.toys import MEANS, assert_same, noisy, select
from workers.output_table import FAILED, OutputTable
from workers.task import Batch, Failure


def test_a_round_maps_any_rows_to_their_replications():
    rng = np.random.default_rng(0)
    count = rng.integers(1, 6, 20)
    round_ = Round(np.arange(0, 60, 3), rng.integers(0, 9, 20), count, 0)
    pairs = [(3 * j, round_.first[j] + r) for j in range(20) for r in range(count[j])]
    for _ in range(200):
        low, high = sorted(rng.choice(round_.size + 1, 2, replace=False))
        assert list(zip(*round_.rows(low, high), strict=True)) == pairs[low:high]
        assert round_.row_of(*pairs[low]) == low
    assert round_.row_of(1, 0) is None


def test_an_output_counts_once():
    round_ = Round(np.array([0]), np.array([0]), np.array([3]), 0)
    assert synthetic.fill(round_, np.array([1.0, 2.0])) == 2
    assert synthetic.fill(round_, [9.0, 3.0], 1) == 1
    assert round_.outputs.values["output"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(("batch_size", "sizes"), [(1, [1]), (8, [20, 20]), (50, [50, 50])])
def test_two_growing_rounds_are_under_way_unless_fully_sequential(batch_size, sizes):
    settings = Settings(
        k=100, direction="maximize", stop=rs.PGS(0.01), seed=0, batch_size=batch_size
    )
    study = StudyCore(settings)
    synthetic.fill(study.rounds[0], np.random.default_rng(0).standard_normal(1000))
    study.advance()
    assert [round_.size for round_ in study.rounds] == sizes


def test_zeros_and_ones_keep_the_promise():
    """Ten zeros have sample variance 0; taken at face value, four runs in five choose badly."""
    rng, runs, bad = np.random.default_rng(1), 100, 0
    for seed in range(runs):
        rates = rng.uniform(0.01, 0.2, 20)
        sample = harness.Instance(rates, None).sampler(rng)
        outcome = synthetic.run(
            sample, 20, rs.PGS(0.01), direction="minimize", seed=seed, batch_size=200
        )
        bad += rates[outcome.selected[0]] > rates.min() + 0.01
    assert bad / runs <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)


@pytest.mark.parametrize(
    "model", [lambda mu: mu + 0.1, lambda mu: np.random.default_rng(0).normal(mu)]
)
def test_outputs_that_never_vary_end_the_run_without_a_promise(model):
    result = select(model)
    assert (result.reason, result.guaranteed, result.best) == ("deterministic", False, {"mu": 1.0})
    assert "deterministic, reseeds itself" in str(result)


def test_outputs_whose_variance_overflows_are_named():
    with pytest.raises(rs.ModelError, match=r"alternative 4 .* beyond the limit"):
        select(lambda mu, rng: rng.random() * (1e300 if mu == 1 else 1))


def test_own_rule_and_allocation():
    def to_the_leader(state, size):
        return size * (np.arange(5) == state.posterior.mean.argmax())

    class Enough:
        def decide(self, state):
            return state.replications.sum() >= 90

    result = select(stop=Enough(), allocation=to_the_leader)
    assert (result.replications, result.guaranteed, result.reason) == (90, False, "rule")
    assert (result.table["replications"] % 8 == 2).all()


@pytest.mark.parametrize("counts", [[1, 2], [-1, 0, 0, 0, 2], [0.5] * 5, [0] * 5, None])
def test_an_allocation_that_makes_no_sense_is_named(counts):
    with pytest.raises(rs.InputError, match="allocation"):
        select(allocation=lambda state, size: counts)


def test_a_failure_that_was_only_run_ahead_has_no_say_in_a_later_call(tmp_path):
    def model(mu, rng):
        output = noisy(mu, rng)
        return np.nan if output == poison else output

    poison, results = rs.rerun(noisy, MEANS, 4, 60, seed=1), []
    for folder in (tmp_path / "plain", tmp_path / "ahead"):
        select(model, on_error="exclude", max_replications=60, run_dir=folder)
        if folder.name == "ahead":
            with Folder(folder).appending(5) as (stored, journal):
                lost = Batch(
                    OutputTable.blank(1, FAILED), dropped={0: [Failure(0, "returned nan")]}
                )
                write_outputs(journal, tuple(np.array([[4], [60], [1]])), lost, stored.edition)
        with pytest.warns(UserWarning, match="returned nan"):
            results.append(select(model, stop=rs.PGS(0.02), on_error="skip", run_dir=folder))
    assert_same(*results)
    assert results[0].table["failures"].tolist() == [0, 0, 0, 0, 1]
