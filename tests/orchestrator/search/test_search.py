"""A search finds the optimum, promises no more than its race shows, and keeps every invariant."""

import re
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import orchestrator as rs
from benchmarks.search import staffing
from benchmarks.search.workers import on_workers
from orchestrator.report import search as plots
from orchestrator.result import findings_of
from orchestrator.store.local.folder import Folder
from orchestrator.store.repair import repair
from tests.toys import assert_same, select

GRID = rs.Space(a=range(100), b=range(100))
SCOPE = r"among the (\d+) alternatives that raced, its neighbours in every factor included"


def bowl(a, b, rng):
    return -((a - 70) ** 2 + (b - 20) ** 2) / 10 + rng.normal()


def search(model=bowl, space=GRID, **options):
    return select(model, space, **{"stop": rs.PGS(0.5)} | options)


def found(result):
    return findings_of(result).answer.search


@pytest.mark.parametrize(
    "options",
    [{}, {"crn": True}, {"stop": rs.Envelope(0.5), "crn": True}, {"objective": "median(output)"}],
    ids=str,
)
def test_the_promise_is_about_those_that_raced_and_they_include_the_neighbours(options):
    def model(a, b, rng):
        return bowl(a, b, rng) + rng.normal(size=10)[(a + 3 * b) % 10] / 2

    result = search(model, **options)
    a, b = result.best.values()
    assert result.guaranteed
    assert (a - 70) ** 2 + (b - 20) ** 2 <= 5
    assert int(re.search(SCOPE, str(result))[1]) == len(result.table)
    assert "Nothing is promised about the rest" in str(result)
    assert result.worst_case is None
    raced = set(zip(result.table["a"], result.table["b"], strict=True))
    assert {(a - 1, b), (a + 1, b), (a, b - 1), (a, b + 1), (0, b), (a, 99)} <= raced
    assert result.table["replications"].min() >= 10


@pytest.mark.parametrize("crn", [False, True])
def test_the_race_has_no_random_numbers_that_steered_the_search(crn, tmp_path):
    calls = []

    def model(a, b, rng):
        calls.append(draw := rng.random())
        return {"y": bowl(a, b, rng), "draw": draw}

    result = search(model, objective="y", crn=crn, audit=False, run_dir=tmp_path)
    steering, raced = calls[: found(result).replications], rs.outputs(tmp_path)
    assert len(calls) == result.replications == len(steering) + len(raced)
    assert set(steering).isdisjoint(raced["draw"])
    assert min(Counter(steering).values()) > 1  # a generation shares its seeds, whatever crn says
    assert raced["draw"].is_unique != crn
    means = raced.groupby("alternative")["output"].mean()
    np.testing.assert_allclose(means, result.table["mean"])


def test_a_needle_that_the_search_misses_is_found_among_the_neighbours():
    def model(a, b, rng):
        return -10 * abs(b - 20) + (30 if (a, b) == (0, 20) else -abs(a - 70)) + rng.normal()

    result = search(model)
    assert max(value for *_, value in found(result).trace) < 10
    assert result.best == {"a": 0, "b": 20}
    assert ((result.table["a"] == 0) & (result.table["b"] == 21)).any()
    assert "lies on the lower bound of a (0)" in str(result)


def test_the_scoped_promise_is_kept_where_everything_is_near_delta():
    """All means are 0, but for one in eight that is 1.05 deltas higher. 40 runs show a 25% risk."""

    def mean(a, b):
        return 0.63 * (hash((a, b)) % 8 == 0)

    bad = 0
    for seed in range(40):
        space = rs.Space(a=range(3000), b=[0], where=None)
        result = search(
            lambda a, b, rng: mean(a, b) + rng.normal(),
            space,
            stop=rs.PGS(0.6),
            seed=seed,
            audit=False,
        )
        assert result.guaranteed
        bad += max(map(mean, result.table["a"], result.table["b"])) > mean(**result.best)
    assert bad <= 4


def test_the_cheapest_staffing_within_a_limit_is_found():
    result = staffing.cheapest(1, crn=True, workers=0, progress=False)
    assert result.guaranteed
    assert staffing.excess(list(result.best.values())) <= staffing.DELTA
    moves = result.table[list(staffing.DESKS)] - pd.Series(result.best)
    assert [1, -1, 0, 0] in moves.to_numpy().tolist()


def test_a_limit_on_a_factor_and_one_that_nothing_meets():
    def model(a, b, rng):
        return {"y": bowl(a, b, rng), "z": rng.normal(a + b)}

    limit = rs.Constraint("a", at_most=60, tolerance=0)
    assert search(model, objective="y", constraints=[limit]).best["a"] == 60
    none = search(model, objective="y", constraints=[rs.Constraint("z", at_most=-5, tolerance=1)])
    assert (none.best, none.guaranteed) == (None, True)
    assert "the nearest one's neighbours" in str(none)
    assert "The nearest is a=0, b=0" in str(none)


def test_luck_in_a_noisy_limit_does_not_lead_a_search_away_from_it():
    def model(x, rng):
        return {"y": rng.normal(-sum(x), 0.1), "z": rng.normal(size=99)[hash(x) % 99] - sum(x) / 2}

    space, limit = rs.Space(x=rs.Real(0, 1, size=4)), rs.Constraint("z", at_most=-1, tolerance=0.4)
    asked = {"objective": "y", "constraints": [limit], "max_replications": 1000}
    ends = [search(model, space, seed=seed, **asked).table["x"].map(sum) for seed in range(10)]
    assert np.mean([each.mean() for each in ends]) > 1.5  # the limit is met from 2, and 0 is cheap


def test_a_trade_off_spans_the_true_front():
    def model(a, b, rng):
        return {"y": rng.normal(a + abs(b - 30)), "z": rng.normal((99 - a) ** 2 / 99 + abs(b - 30))}

    both = {"direction": {"y": "minimize", "z": "minimize"}, "stop": rs.PGS({"y": 12, "z": 12})}
    result = search(model, **both)
    a, b = result.table.loc[result.selected, ["a", "b"]].to_numpy().T
    every, off = np.arange(100)[:, None], abs(b - 30)
    behind = np.maximum(a + off - every, ((99 - a) ** 2 - (99 - every) ** 2) / 99 + off)
    assert result.guaranteed
    assert behind.min(axis=1).max() <= 12
    assert "their neighbours in every factor included" in str(result)


@pytest.mark.parametrize(("across", "best"), [("each", [20, 80]), ("worst", 50), ("average", 65)])
def test_conditions_steer_the_search_as_they_do_the_choice(across, best):
    def model(a, b, need, rng):
        return -((a - need) ** 2) - 10 * abs(b - 20) + rng.normal()

    weights = [1, 3] if across == "average" else None
    conditions = rs.Conditions([{"need": 20}, {"need": 80}], across, weights)
    result = search(model, conditions=conditions, stop=rs.PGS(20 if weights else 0.5), crn=True)
    chosen = [row["a"] for row in result.best] if across == "each" else result.best["a"]
    assert result.guaranteed
    assert np.abs(np.subtract(chosen, best)).max() <= 4 * bool(weights)


def test_a_budget_is_spent_exactly_and_a_large_one_starts_again():
    def model(a, b, rng):
        """A broad hill in the middle, and a higher one in a corner that shares no line with it."""
        hills = 10 - np.hypot(a - 45, b - 45) / 5, 20 - np.hypot(a - 92, b - 92) * 2
        return max(hills) + rng.normal() / 10

    small, large = (search(model, stop=rs.Budget(size)) for size in (700, 30_000))
    assert (small.replications, large.replications, large.guaranteed) == (700, 30_000, False)
    assert found(large).starts > 3
    assert large.best == {"a": 92, "b": 92}


def fragile(a, b, rng):
    return bowl(a, b, rng) + 0 // (a <= 68)


def test_a_failure_in_the_search_is_named_can_be_rerun_and_can_be_passed_over(tmp_path):
    with pytest.raises(rs.ModelError, match=r"In the search, a=\d+, b=\d+ failed") as error:
        search(fragile, run_dir=tmp_path)
    call = re.search(r"orchestrator\.rerun\(.*\)", str(error.value))[0]
    with pytest.raises(ZeroDivisionError):
        eval(call, {"orchestrator": rs, "model": fragile})
    with pytest.warns(UserWarning, match="failed"):
        resumed, fresh = (
            search(fragile, on_error="exclude", run_dir=at) for at in (tmp_path, None)
        )
    assert_same(resumed, fresh)
    assert (resumed.best["a"], resumed.guaranteed) == (68, True)
    assert re.search(r"passed over \d+ that failed", str(resumed))


def rarely_fails(a, b, rng):
    if (a, b) == (30, 30) and rng.random() < 0.01:
        raise ValueError("crash")
    return -abs(a - 30) - abs(b - 30) - rng.normal(0, 0.5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("before", ["exclude", "skip"])
def test_a_design_that_failed_in_the_search_is_never_selected(tmp_path, before):
    space = rs.Space(a=range(60), b=range(60))
    options = {"stop": rs.PGS(0.3), "seed": 20, "on_error": "exclude"}
    whole = search(rarely_fails, space, **options)
    early = {"max_replications": found(whole).replications + 200, "on_error": before}
    search(rarely_fails, space, run_dir=tmp_path, **options | early)
    resumed = search(rarely_fails, space, run_dir=tmp_path, **options)
    for result in (whole, resumed):
        assert (found(result).failed, result.guaranteed) == (1, True)
        assert abs(result.best["a"] - 30) + abs(result.best["b"] - 30) == 1
    if before == "exclude":
        assert_same(resumed, whole)
    (tmp_path / "result.json").unlink()  # as after a kill
    assert rs.load(tmp_path).best == resumed.best


def test_a_rerun_gives_the_output_that_the_search_had():
    seen = []

    def model(a, b, rng):
        seen.append(({"a": a, "b": b}, value := bowl(a, b, rng)))
        return value

    search(model, max_replications=2, audit=False)
    row, value = seen[1]
    assert rs.rerun(bowl, [row], 0, 1, seed=1, stream=-1) == value


@pytest.mark.filterwarnings("ignore:.*failed")
def test_a_model_that_always_fails_is_given_up():
    with pytest.raises(rs.ModelError, match="cannot go on"):
        search(lambda a, b: 1 / 0, on_error="exclude")


def test_an_early_end_gives_the_best_so_far_and_a_resume_the_same_result(tmp_path):
    whole = search()
    spent = found(whole).replications
    for limit in (3, 100, spent - 70, spent, spent + 5, spent + 700, whole.replications - 1):
        cut = search(max_replications=limit, run_dir=tmp_path)
        assert (cut.replications, cut.guaranteed) == (limit, False)
        assert limit < spent - 70 or abs(cut.best["a"] - 70) + abs(cut.best["b"] - 20) < 8
        assert str(rs.load(tmp_path)) == str(cut)
        (tmp_path / "result.json").unlink()  # as after a kill
        assert rs.load(tmp_path).best == cut.best
    resumed = search(run_dir=tmp_path)
    assert_same(resumed, whole)
    assert (resumed.replications, resumed.discarded) == (whole.replications, 0)
    assert_same(rs.load(tmp_path), whole)


def test_a_journal_cut_anywhere_claims_nothing_early_and_resumes_to_the_same_result(tmp_path):
    whole = search(run_dir=tmp_path / "whole")
    journal = (tmp_path / "whole/journal.bin").read_bytes()
    cohorts = [found.start() for found in re.finditer(b'{"kind": "cohort"', journal)]
    for end in (50, len(journal) // 9, *cohorts, cohorts[-1] + 9000, len(journal) - 300):
        shutil.copytree(tmp_path / "whole", folder := tmp_path / str(end))
        (folder / "result.json").unlink()
        (folder / "journal.bin").write_bytes(journal[:end])
        assert not rs.load(folder).guaranteed
        assert_same(search(run_dir=folder), whole)


def test_repair_keeps_no_outputs_whose_alternatives_are_lost(tmp_path):
    whole, journal = search(run_dir=tmp_path), tmp_path / "journal.bin"
    journal.write_bytes(
        journal.read_bytes().replace(b'"cohort", "number": 2', b'"cohort", "number": ?')
    )
    repair(Folder(tmp_path))
    ids = [
        max(arrays[0]) for header, arrays in Folder(tmp_path).records() if header["kind"] == "raced"
    ]
    assert max(ids) < 8
    assert_same(search(run_dir=tmp_path), whole)


def test_a_resume_tightens_delta_on_the_same_search_and_refuses_another(tmp_path):
    first = search(run_dir=tmp_path)
    tighter = search(run_dir=tmp_path, stop=rs.PGS(0.15))
    assert tighter.guaranteed
    assert "within 0.15" in str(tighter)
    assert found(tighter).replications == found(first).replications
    assert tighter.replications > first.replications
    for space, said in (
        (rs.Space(a=range(101), b=range(100)), "another space"),
        (rs.Space(a=range(0, 100, 3), b=range(100)), "another space"),
        (rs.Space(a=range(100), b=range(100), where=lambda a: a < 70), "a filter"),
        ([{"a": 1, "b": 2}], "a space that is searched"),
    ):
        with pytest.raises(rs.InputError, match=said):
            search(space=space, run_dir=tmp_path)
    with pytest.raises(rs.InputError, match="other objectives or limits"):
        search(run_dir=tmp_path, objective="sd(output)")
    assert_same(rs.load(tmp_path), tighter)


def test_a_looser_filter_lets_the_missing_neighbours_join(tmp_path):
    narrow = rs.Space(a=range(100), b=range(100), where=lambda a: a < 60)
    assert search(space=narrow, run_dir=tmp_path).best["a"] == 59
    assert abs(search(run_dir=tmp_path).best["a"] - 70) <= 2


def test_the_audit_sees_a_model_that_carries_state_and_spares_one_that_is_seeded_globally():
    history = []

    def carrying(a, b, rng):
        history.append(rng.normal())
        return bowl(a, b, rng) + np.mean(history[-5:])

    with pytest.warns(UserWarning, match="carries state"):
        assert not search(carrying).guaranteed
    assert search(lambda a, b: bowl(a, b, np.random)).notes == ()


@pytest.mark.parametrize("spread", [0.0, 0.5])
def test_sixty_four_workers_are_kept_busy_and_change_nothing(spread):
    options = {"direction": "maximize", "stop": rs.PGS(0.5), "seed": 1}
    result, used = on_workers(64, spread, bowl, GRID, **options)
    assert_same(result, search())
    assert used > (0.5 if spread else 0.75)


def test_the_report_has_the_course_and_slices_that_follow_the_true_means(tmp_path):
    result = search()
    cuts = plots.slices(findings_of(result))
    assert [cut.name for cut in cuts] == ["a", "b"]
    for cut, best in zip(cuts, (70, 20), strict=True):
        assert cut.x[cut.own] == result.best[cut.name]
        assert np.std(cut.y + (cut.x - best) ** 2 / 10) < 0.5
    page = result.report(tmp_path / "report.html").read_text()
    assert "How the search went" in page
    assert "A slice through the answer" in page
    assert page.count("Nothing is promised about the rest") == 2
    assert result.plot("search").axes[0].get_xlim()[1] > result.replications


def test_a_lucky_newcomer_does_not_lead_when_the_run_ends_in_its_first_stage():
    def model(a, b, rng):
        return rng.normal(5000, 1) if a == 0 and abs(b - 20) < 3 else bowl(a, b, rng)

    start = found(search(model)).replications
    cuts = (search(model, max_replications=limit) for limit in range(start + 50, start + 5000, 100))
    cut = next(cut for cut in cuts if cut.table["mean"].max() > 1000)
    assert cut.table["replications"].min() < 10
    assert abs(cut.best["a"] - 70) < 8


def test_a_search_on_a_budget_goes_on_to_a_promise(tmp_path):
    search(stop=rs.Budget(3000), run_dir=tmp_path / "ended")
    search(stop=rs.Budget(3000), run_dir=tmp_path / "cut", max_replications=150)
    for folder in ("ended", "cut"):
        assert re.search(SCOPE, str(result := search(run_dir=tmp_path / folder)))
        assert result.guaranteed
    again = rs.analyze(rs.outputs(tmp_path / "cut"), direction="maximize", stop=rs.PGS(0.5))
    assert "about the rest of its space" in " ".join(again.notes)


def test_every_level_of_an_unordered_factor_is_a_neighbour():
    space = rs.Space(site=[f"s{i}" for i in range(250)], x=rs.Real(0, 10))
    result = search(lambda site, x, rng: rng.normal(5 * (site == "s177") - (x - 3) ** 2), space)
    assert (result.best["site"], result.table["site"].nunique()) == ("s177", 250)


def test_neighbours_are_claimed_only_in_the_factors_that_the_filter_lets_move():
    def model(a, b, c, rng):
        return rng.normal(-((a - 10) ** 2) - (b - 20) ** 2 - c)

    ranges = {"a": range(201), "b": range(201), "c": range(201)}
    summed = search(model, rs.Space(ranges, where=lambda a, b, c: a + b + c == 200))
    assert abs(summed.best["a"] - 10.5) == abs(summed.best["b"] - 20.5) == 0.5
    assert re.search(SCOPE, str(summed))
    held = search(model, rs.Space(ranges, where=lambda c: c == 7))
    assert "its neighbours in every factor but c included" in str(held)


@pytest.mark.parametrize("seed", range(3))
def test_an_optimum_close_to_a_bound_is_told_from_one_on_it(seed):
    def model(x, y, rng):
        return rng.normal(-((x - 3) ** 2) - y, 0.3)

    space = rs.Space(x=rs.Real(0, 1e6), y=rs.Real(0, 10))
    result = search(model, space, stop=rs.PGS(0.2), seed=seed)
    assert (result.best["x"] - 3) ** 2 + result.best["y"] < 0.2
    assert re.search(r"near the lower bound of x \(0\) and \w+ the lower bound of y", str(result))
