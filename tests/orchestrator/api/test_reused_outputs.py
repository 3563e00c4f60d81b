"""``data=rs.outputs(old_run)`` goes to the same alternatives, wherever they now stand."""

from dataclasses import dataclass

import pandas as pd
import pytest

import orchestrator as rs
from tests.toys import select


@dataclass
class Plan:
    size: float


KINDS = {
    "rows": (lambda n: {"size": n}, lambda size, rng: rng.normal(100 * size)),
    "numbers": (lambda n: n, lambda x, rng: rng.normal(100 * x)),
    "lists": (lambda n: [n], lambda x, rng: rng.normal(100 * x[0])),
    "objects": (Plan, lambda x, rng: rng.normal(100 * x.size)),
}


def run(sizes, kind="rows", **options):
    make, model = KINDS[kind]
    return select(model, [make(n) for n in sizes], stop=rs.Budget(60), **options)


def assert_matched(data, sizes, kind="rows"):
    """The data's outputs are marked by 20 more, so that they show where they went."""
    result = run(sizes, kind, data=data.assign(output=data["output"] + 20))
    for size, mean in zip(sizes, result.table["mean"], strict=True):
        assert -2 < mean - 100 * size < (22 if size in (1, 2, 3) else 2)
    assert (result.table["mean"] - [100 * size for size in sizes] > 2).sum() == 3


@pytest.fixture
def old(tmp_path):
    run([1, 2, 3], run_dir=tmp_path / "old")
    return rs.outputs(tmp_path / "old")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sizes", [[0.5, 1, 2, 3], [3, 1, 2], [1, 2, 3, 4]])
def test_outputs_follow_their_alternatives(tmp_path, kind, sizes):
    run([1, 2, 3], kind, run_dir=tmp_path)
    assert_matched(rs.outputs(tmp_path), sizes, kind)


def test_they_do_after_filtering_parquet_or_a_join(old, tmp_path):
    old[old["replication"] > 0].to_parquet(tmp_path / "old.parquet")
    assert_matched(pd.read_parquet(tmp_path / "old.parquet"), [0, 3, 1, 2])
    old.assign(size=old["alternative"] + 1).to_csv(tmp_path / "old.csv", index=False)
    assert_matched(pd.read_csv(tmp_path / "old.csv"), [0, 3, 1, 2])


def test_outputs_that_the_user_has_renumbered_stay_where_they_are(old):
    result = run([3, 2, 1], data=old.assign(alternative=2 - old["alternative"]))
    assert result.table["mean"].tolist() == pytest.approx([300, 200, 100], abs=2)


@pytest.mark.parametrize(
    ("sizes", "said"),
    [([1, 5, 3], r"1 of the run .*\(size=2\) is not among"), ([2, 1, 2, 3], "cannot be told")],
)
def test_outputs_that_fit_no_single_alternative_are_refused(old, sizes, said):
    with pytest.raises(rs.InputError, match=said):
        run(sizes, data=old)


def test_bare_positions_for_fewer_alternatives_get_a_warning(old, tmp_path):
    old.to_csv(tmp_path / "old.csv", index=False)
    with pytest.warns(UserWarning, match="only numbers its alternatives"):
        run([0, 1, 2, 3], data=tmp_path / "old.csv")
