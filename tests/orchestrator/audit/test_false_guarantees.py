"""Faults that could hide behind another output, an early end or a resume."""

import asyncio
import functools
import random
import sys
import time

import numpy as np
import pytest

import orchestrator as rs
from orchestrator.run.probe import Probe
from orchestrator.run.rig import Rig
from orchestrator.study.round import Round
from tests.toys import MEANS, assert_same, select
from workers.output_table import OutputTable
from workers.task import Batch

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LOOSE = {"direction": "maximize", "stop": rs.PGS(5)}
PROGRAM = """
import json, random, sys
seeded, fixed = random.Random(sys.argv[1]), random.Random(0)
for row in range(int(sys.argv[2])):
    mu = float(sys.argv[3])
    y, wait = seeded.gauss(mu, 1), fixed.gauss(mu, 1)
    print(json.dumps(dict(cost=mu, row=row, y=y, wait=wait)))
"""


def program(per_call):
    with open("sim.py", "w") as file:
        file.write(PROGRAM)
    words = [sys.executable, "-S", "sim.py", "{seed}", "{count}", "{mu}"]
    return rs.Command(words, per_call=per_call)


def test_per_call_is_fixed_for_a_stored_run():
    options = {"objective": "y", "run_dir": "run", "accept_model_change": True}
    select(program(10), MEANS[:2], stop=rs.Budget(20), **options)
    with pytest.raises(rs.InputError, match="per_call=10, not 20"):
        select(program(20), MEANS[:2], stop=rs.Budget(40), **options)


def test_a_constant_objective_does_not_hide_a_program_that_ignores_its_seed():
    limit = [rs.Constraint("wait", at_most=5, tolerance=1)]
    result = select(program(10), MEANS[:2], objective="cost", constraints=limit, n0=20)
    assert not result.guaranteed
    assert "same outputs again: in 'wait'" in result.notes[0]


def test_a_program_that_ignores_its_seed_in_another_output():
    result = select(program(10), MEANS[:2], objective="y", n0=30, run_dir="run", **LOOSE)
    assert result.guaranteed
    assert list(rs.outputs("run").attrs["doubts"]) == ["wait"]
    assert not rs.analyze(rs.outputs("run"), objective="wait", **LOOSE).guaranteed


def test_the_probe_compares_every_asked_output():
    rng, probe = np.random.default_rng(0), Probe(["cost", "wait"])
    alternative = np.arange(100) // 10
    outputs = {"cost": 1.0 * alternative, "wait": rng.random(100)}
    probe.consider(Round.of(alternative, OutputTable.of(outputs)))
    assert probe.begin(1.0) is not None
    probe.end(Batch(OutputTable.of({"cost": outputs["cost"][1::2], "wait": rng.random(50)})))
    assert probe.passed is False


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("draws", [False, True])
def test_a_cached_draw_in_another_output_counts_once_that_is_asked_about(timed, draws):
    @functools.cache
    def level(mu):
        return random.gauss(0, 5) if draws else mu

    def model(mu, rng):
        beside = {"seconds": time.perf_counter()} if timed else {}
        return {"x": rng.normal(mu), "z": level(mu) + rng.normal(), **beside}

    options = {"n0": 40, "seed": 2, "run_dir": "run", **LOOSE}
    assert select(model, objective="x", **options).guaranteed
    assert ("doubts" in rs.outputs("run").attrs) == draws
    assert rs.analyze(rs.outputs("run"), objective="z", **LOOSE).guaranteed != draws
    assert select(model, objective="z", **options).guaranteed != draws


class Source:
    def __init__(self, seed):
        self.seed, self.own = seed, np.random.default_rng(seed)


def drawn_from(mu, source):
    return {"cost": mu, "y": mu + source.own.normal()}


@pytest.mark.parametrize("pooled", [False, True])
def test_a_generator_that_begins_again_on_resuming_withdraws_the_guarantee(pooled):
    def run(**options):
        rows = [{"mu": 0.01 * at, "source": Source(at)} for at in range(2)]
        if pooled:
            sources = [{"source": row.pop("source")} for row in rows]
            options["conditions"] = rs.Conditions(sources, "average")
        return select(drawn_from, rows, objective="y", run_dir="run", **options)

    run(max_replications=100)
    result = run()
    assert (result.guaranteed, result.reason) == (False, "withdrawn")
    assert "in the same order" in result.notes[0]
    assert "" in rs.outputs("run").attrs["doubts"]


@pytest.mark.parametrize("values", [2, 30, 1000])
@pytest.mark.parametrize("how", ["plain", "crn", "condition"])
def test_outputs_that_recur_by_right_keep_the_guarantee(values, how):
    listed = np.random.default_rng(0).normal(size=values)

    def model(mu, rng, day=None):
        return mu + (rng.choice(listed) if day is None else listed[day])

    days = rs.Conditions([{"day": day} for day in range(values)], "average")
    options = {"plain": {}, "crn": {"crn": True}, "condition": {"conditions": days}}[how]
    result = select(model, MEANS[:2], n0=2500, **options, **LOOSE)
    assert result.guaranteed
    assert not any("trusted" in note or "same order" in note for note in result.notes)


def awaiting(carries):
    waits = []

    async def model(mu, rng):
        await asyncio.sleep(0)
        if carries:
            waits.append(rng.normal(mu))
        return np.mean(waits) if carries else rng.normal(mu)

    return model


ASYNC = {"concurrency": 8, "run_dir": "run", "accept_model_change": True}


@pytest.mark.parametrize("carries", [False, True])
def test_an_async_model_is_audited_at_a_halt(monkeypatch, carries):
    def may_go_on(rig, now):
        rig.halt = "stopped" if rig.dispatcher.finished > 300 else None
        return rig.halt is None

    monkeypatch.setattr(Rig, "may_go_on", may_go_on)
    result = select(awaiting(carries), stop=rs.Budget(10**6), allocation="equal", **ASYNC)
    assert result.reason == "stopped"
    assert any("'waits'" in note for note in result.notes) == carries
    assert rs.analyze(rs.outputs("run"), **LOOSE).guaranteed != carries


@pytest.mark.parametrize("carries", [False, True])
def test_outputs_that_were_never_audited_are_repeated_before_a_guarantee(monkeypatch, carries):
    with monkeypatch.context() as patch:
        patch.setattr(Rig, "_end_audit", lambda rig, _: setattr(rig, "halt", "stopped"))
        cut = select(awaiting(carries), n0=60, **LOOSE, **ASYNC)
    assert (cut.guaranteed, cut.reason) == (False, "stopped")
    assert not rs.analyze(rs.outputs("run"), **LOOSE).guaranteed
    stored = len(rs.outputs("run"))
    resumed = select(awaiting(carries), n0=60, **LOOSE, **ASYNC)
    assert len(rs.outputs("run")) == stored
    assert any("'waits'" in note for note in resumed.notes) == carries
    assert resumed.guaranteed != carries
    assert rs.analyze(rs.outputs("run"), **LOOSE).guaranteed != carries
    if not carries:
        assert_same(resumed, select(awaiting(carries), n0=60, concurrency=8, **LOOSE))
