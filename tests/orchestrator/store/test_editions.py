"""Changing the alternatives of a stored run, and raising n0."""

import os
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import orchestrator as rs
from orchestrator.cli import app
from orchestrator.store.identity import manifest
from tests.toys import MEANS, assert_same, noisy, select, shell, write_inputs

GROWN = [{"mu": 0.95}, *MEANS[:0:-1], {"mu": 0.2}]  # two new, one removed, and the rest reversed


class Recording:
    def __init__(self):
        self.calls = Counter()

    def __call__(self, mu, rng):
        noise = rng.standard_normal()
        self.calls[noise] += 1
        return mu + noise


def outputs_of(folder, position):
    outputs = rs.outputs(folder)
    return outputs.loc[outputs["alternative"] == position, "output"].to_numpy()


def test_rows_keep_their_outputs_and_streams_and_no_noise_is_drawn_twice(tmp_path):
    model = Recording()
    before = select(model, run_dir=tmp_path, audit=False).table.set_index("mu")
    result = select(model, GROWN, run_dir=tmp_path, audit=False, stop=rs.PGS(0.08))
    assert result.guaranteed
    assert max(model.calls.values()) == 1
    assert len(model.calls) == result.replications + before.loc[0.0, "replications"]
    for position, row in result.table.iterrows():
        own = outputs_of(tmp_path, position)
        assert (row["replications"], row["mean"]) == (len(own), pytest.approx(own.mean()))
        if row["mu"] in before.index:
            assert len(own) >= before.loc[row["mu"], "replications"]
            first = before.index.get_loc(row["mu"])
            assert own[-1] == rs.rerun(noisy, MEANS, first, len(own) - 1, seed=1)
    assert_same(rs.load(tmp_path), result)

    calls = len(model.calls)
    back = select(model, MEANS, run_dir=tmp_path, audit=False, stop=rs.PGS(1.0))
    assert len(model.calls) == calls
    assert back.table.loc[0, "mean"] == pytest.approx(before.loc[0.0, "mean"])
    assert (result.worst_case, back.worst_case) == (None, None)


def by_block(mu, rng):
    return mu + rng.standard_normal(len(mu))


@pytest.mark.parametrize(
    "options",
    [
        {"stop": rs.PGS(0.2)},
        {"crn": True, "model": lambda mu, rng: noisy(mu, rng) * (1 + mu)},
        {"stop": rs.KN(0.4), "batch_means": 2},
        {"target": 2, "prior": "empirical", "stop": rs.PGS(0.2)},
        {"model": rs.vectorized(by_block, block=16)},
    ],
)
@pytest.mark.filterwarnings("ignore:Alternatives were removed")
def test_a_changed_run_that_is_cut_resumes_to_the_same_result(tmp_path, options):
    select(run_dir=tmp_path, max_replications=150, **options)
    journal = tmp_path / "journal.bin"
    start = journal.stat().st_size
    expected = select(alternatives=GROWN, run_dir=tmp_path, n0=12, **options)
    for share in (0.7, 0.3, 0.0):
        os.truncate(journal, int(start + share * (journal.stat().st_size - start)))
        assert len(rs.load(tmp_path).table) == len(GROWN)
        assert_same(select(alternatives=GROWN, run_dir=tmp_path, n0=12, **options), expected)


@pytest.mark.usefixtures("ray_cluster")
def test_the_result_does_not_depend_on_what_workers_ran_ahead(tmp_path):
    results = []
    for workers in (0, 2):
        options = {"run_dir": tmp_path / str(workers), "workers": workers}
        select(stop=rs.PGS(0.2), **options)
        results.append(select(alternatives=GROWN, stop=rs.PGS(0.15), **options))
    assert_same(*results)


def test_raising_n0_tops_up_those_that_have_fewer(tmp_path):
    model = Recording()
    before = select(model, run_dir=tmp_path, audit=False).table["replications"]
    after = select(model, run_dir=tmp_path, audit=False, n0=40, stop=rs.PGS(1.0))
    assert before.min() < 40 < before.max()
    assert after.table["replications"].tolist() == np.maximum(before, 40).tolist()
    assert model.calls.total() == after.replications


@pytest.mark.filterwarnings("ignore:Some alternatives differ only")
def test_a_row_is_known_by_what_the_model_reads_and_then_by_the_rest(tmp_path):
    def run(**columns):
        table = select(noisy, pd.DataFrame(columns), run_dir=tmp_path, stop=rs.PGS(9)).table
        return [outputs_of(tmp_path, i)[0] - mu for i, mu in enumerate(table["mu"])]

    a, b, c = run(name=["a", "b", "c"], mu=[1, 1, 2])
    twin, renamed, other, edited, third = run(
        name=["b", "d", "a", "c", "a"], mu=[1, 2.0, 1, 2.5, 1], remark=[None, "", 3, "", ""]
    )
    assert (twin, renamed, other) == (b, c, a)
    assert np.diff(sorted([a, b, c, edited, third])).min() > 1e-9


def test_names_tell_equal_objects_apart_but_do_not_vouch_for_a_changed_one(tmp_path):
    def run(named):
        select(lambda it, rng: rng.random(), named, run_dir=tmp_path, stop=rs.PGS(9))
        return {name: outputs_of(tmp_path, i)[0] for i, name in enumerate(named)}

    old = run({"a": 1, "b": 1, "c": 2, "d": 3})
    new = run({"b": 1, "a": 1, "c": 4, "renamed": 3})
    assert (new["a"], new["b"], new["renamed"]) == (old["a"], old["b"], old["d"])
    assert new["c"] not in old.values()
    assert run({"b": 1, "a": 1, "c": 4, "again": 3})["again"] == old["d"]
    assert rs.load(tmp_path).table["alternative"].tolist() == ["b", "a", "c", "again"]


def test_a_column_that_the_model_reads_cannot_come_or_go_unnoticed(tmp_path):
    def model(mu, rng, shift=0):
        return noisy(mu, rng) + shift

    select(model, [row | {"shift": 5} for row in MEANS], run_dir=tmp_path, max_replications=60)
    with pytest.raises(rs.InputError, match="other alternatives"):
        select(model, MEANS, run_dir=tmp_path)


class Low:
    mean = 0.0


class High:
    def __init__(self, mean):
        self.mean = mean


def test_objects_bring_their_own_classes_but_the_model_is_still_checked(tmp_path):
    def model(it, rng):
        return noisy(it.mean, rng)

    select(model, [High(1), High(2)], run_dir=tmp_path)
    first = outputs_of(tmp_path, 1)[0]
    with pytest.raises(rs.InputError, match="accept_model_change"):
        select(lambda it, rng: 2 * model(it, rng), [High(2), Low()], run_dir=tmp_path)
    assert select(model, [High(2), Low(), High(3)], run_dir=tmp_path).best_index == 2
    assert outputs_of(tmp_path, 0)[0] == first


def test_existing_data_follows_its_rows_and_may_not_change(tmp_path):
    data = pd.DataFrame({"mu": np.repeat([0.4, 1.0], 4), "y": [0, 1, 0.5, 0.3, 1, 2, 0.7, 0.9]})
    before = select(run_dir=tmp_path, data=data).table.set_index("mu")
    for other in (None, data.assign(y=data["y"] + 1)):
        with pytest.raises(rs.InputError, match="other existing data"):
            select(alternatives=GROWN, run_dir=tmp_path, data=other)
    after = select(alternatives=GROWN, run_dir=tmp_path, data=data, stop=rs.PGS(9)).table
    assert after.set_index("mu").loc[0.4, "mean"] == pytest.approx(before.loc[0.4, "mean"])


def test_a_procedure_says_what_a_removal_means_for_its_promise(tmp_path):
    select(run_dir=tmp_path, stop=rs.KN(0.5))
    with pytest.warns(UserWarning, match="promise does not hold"):
        select(alternatives=MEANS[2:], run_dir=tmp_path, stop=rs.KN(0.5))


def test_an_earlier_result_does_not_read_outputs_by_the_new_positions(tmp_path):
    select(run_dir=tmp_path, stop=rs.PGS(9))
    earlier = rs.load(tmp_path)
    select(alternatives=MEANS[::-1], run_dir=tmp_path, stop=rs.PGS(9))
    with pytest.raises(rs.InputError, match="changed since"):
        earlier.compare(2)
    assert len(rs.load(tmp_path).compare(2)) == 4


def test_a_crash_during_the_change_leaves_the_old_run(tmp_path, monkeypatch):
    expected = select(run_dir=tmp_path)
    monkeypatch.setattr(manifest, "write_document", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        select(alternatives=GROWN, run_dir=tmp_path)
    assert_same(rs.load(tmp_path), expected)


def test_a_failure_names_the_stream_that_repeats_it(tmp_path):
    def model(mu, rng):
        return noisy(mu, rng) if mu != 0.95 else int(str(rng.random()))

    select(model, run_dir=tmp_path, max_replications=60)
    with pytest.raises(rs.ModelError, match="0, 0, seed=1, stream=5") as failed:
        select(model, GROWN, run_dir=tmp_path)
    with pytest.raises(ValueError, match="literal") as again:
        rs.rerun(model, GROWN, 0, 0, seed=1, stream=5)
    assert str(again.value) in str(failed.value)


def test_the_command_line_takes_costs_from_the_new_rows(tmp_path, monkeypatch):
    def invoke(*words):
        done = CliRunner().invoke(app, list(map(str, words)))
        assert done.exit_code == 0, done.output
        return done.stdout

    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path)
    for name, rows in (("table.csv", MEANS), ("grown.csv", GROWN)):
        pd.DataFrame(rows).eval("cost = 1 + mu").to_csv(name, index=False)
    flags = "--maximize --delta 0.3 --costs cost --workers 0 --out run"
    invoke("run", "model.py", "table.csv", *flags.split())
    invoke("resume", "run", "--alternatives", "grown.csv", "--n0", 12)
    costs = manifest.Manifest.read(manifest.Folder(Path("run"))).decoded("costs")
    assert costs.tolist() == pytest.approx([1 + row["mu"] for row in GROWN])
    assert float(invoke("rerun", "run", 0, 11)) == outputs_of("run", 0)[11]


def test_a_run_of_format_1_takes_new_alternatives(tmp_path):
    shutil.copytree(Path(__file__).with_name("format-1"), tmp_path, dirs_exist_ok=True)
    run = tmp_path / "run"
    table, kept = pd.read_parquet(run / "alternatives.parquet"), outputs_of(run, 2)
    more = table.iloc[[1]].assign(name="another")
    pd.concat([table.iloc[[2]], more, table.iloc[[1]]]).to_csv(tmp_path / "new.csv", index=False)
    flags = "--alternatives", "new.csv", "--max-replications", 10**6, "--workers", 0
    done = shell("resume", "run", *flags, cwd=tmp_path)
    assert "2 known, 1 new, 1 removed" in done.stderr
    result = rs.load(run)
    assert result.guaranteed
    assert result.table["name"].tolist() == ["generous", "another", "usual"]
    assert outputs_of(run, 0)[: len(kept)].tolist() == kept.tolist()
    assert outputs_of(run, 1)[0] != outputs_of(run, 2)[0]


def staffed(agents, rng):
    wait = float(os.environ["DEMAND"]) / agents + rng.normal()
    return {"wages": agents + rng.normal(), "wait": wait, "took": int.from_bytes(os.urandom(6))}


def test_a_change_that_shows_in_any_output_is_refused(tmp_path, monkeypatch):
    options = {"objective": "wages", "run_dir": tmp_path}
    monkeypatch.setenv("DEMAND", "10")
    first = select(staffed, rs.factorial(agents=[2, 4]), **options)
    monkeypatch.setenv("DEMAND", "10.0")
    assert_same(select(staffed, rs.factorial(agents=[2, 4]), **options), first)
    monkeypatch.setenv("DEMAND", "40")
    with pytest.raises(rs.InputError, match=r"DEMAND.*no longer gives those outputs"):
        select(staffed, rs.factorial(agents=[2, 4]), **options)


class Plan:
    def __init__(self, name, rate):
        self.name, self._rate = name, rate

    def run(self, rng):
        return rng.normal(self._rate)


@pytest.mark.parametrize("changed", [0, 57, 99])
def test_an_object_with_other_private_state_does_not_keep_its_outputs(tmp_path, changed):
    def among(rates):
        plans = [Plan(f"plan {n}", rate) for n, rate in enumerate(rates)]
        return select(lambda plan, rng: plan.run(rng), plans, run_dir=tmp_path)

    rates = [0.0] * 99 + [10.0]
    among(rates)
    assert among([*rates, 20.0]).best_index == 100
    rates[changed] = -10.0
    with pytest.raises(rs.InputError, match="no longer gives those outputs"):
        among([*rates, 20.0, 5.0])


def test_named_scenarios_that_list_only_their_changes_may_come_and_go(tmp_path):
    def clinic(rng, nurses=2, rooms=3):
        return rng.normal(10 * nurses + rooms)

    first = {"as is": {}, "nurse": {"nurses": 3}, "room": {"rooms": 4}}
    select(clinic, first, run_dir=tmp_path)
    assert select(clinic, {"two": {"nurses": 4}} | first, run_dir=tmp_path).best == "two"


def test_a_run_whose_rule_cannot_go_on_still_opens(tmp_path):
    select(run_dir=tmp_path)
    stop = rs.Hoeffding(9, bounds=(-9, 9))  # only the new row's outputs are outside
    with pytest.raises(rs.InputError, match="outside bounds"):
        select(alternatives=[*MEANS, {"mu": 50.0}], stop=stop, run_dir=tmp_path)
    loaded = rs.load(tmp_path)
    assert not loaded.guaranteed
    assert "outside bounds" in loaded.notes[0]
    assert select(run_dir=tmp_path).guaranteed


def test_one_variance_for_all_is_not_taken_for_a_column(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    select(alternatives=[row | {"size": 1} for row in MEANS], variances=1, run_dir="run")
    pd.DataFrame([*MEANS, {"mu": 5}]).eval("size = 1 + (mu > 4)").to_csv("new.csv", index=False)
    done = CliRunner().invoke(app, ["resume", "run", "--alternatives", "new.csv"])
    assert "Give --variances again" in done.stderr


def test_the_plots_follow_a_change_of_the_objective(tmp_path):
    def model(mu, rng):
        return {"cost": rng.normal(mu), "wait": rng.normal(100 + 10 * mu)}

    select(model, objective="cost", run_dir=tmp_path)
    for result in (select(model, objective="wait", run_dir=tmp_path), rs.load(tmp_path)):
        assert result.plot("spread").axes[0].get_xlim()[0] > 80
