"""``async def`` models: many calls at once, each as if it were alone."""

import asyncio
import functools
import os
import random
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import orchestrator as rs
from tests.toys import MEANS, assert_same, noisy, select, wait_for
from workers.call.streams import Streams

_TIMING = random.SystemRandom()


async def pause():
    await asyncio.sleep(_TIMING.random() / 500)


async def awaited(mu, rng):
    await pause()
    return mu + rng.standard_normal()


@pytest.fixture(params=[0, 2], ids=["here", "on workers"])
def workers(request):
    if request.param:
        request.getfixturevalue("ray_cluster")
    return request.param


@pytest.mark.parametrize("options", [{}, {"crn": True, "stop": rs.Budget(200), "batch_means": 3}])
def test_it_gives_what_the_plain_function_does(workers, options):
    result = select(awaited, workers=workers, concurrency=50, **options)
    assert_same(result, select(noisy, **options))
    assert not result.notes or options


class Plan:
    def __init__(self, mu):
        self.mu, self.seen = mu, []


def test_each_call_has_the_global_generators_and_its_alternative_to_itself(workers):
    async def draw():
        await pause()
        return random.gauss(0, 1)

    async def model(plan):
        plan.seen.append(np.random.normal())  # noqa: NPY002
        plan.seen.append(await asyncio.create_task(draw()))
        await pause()
        return plan.mu + sum(plan.seen)

    def plain(plan):
        return plan.mu + (np.random.normal() + random.gauss(0, 1))  # noqa: NPY002

    plans, options, state = [Plan(0), Plan(0.2)], {"stop": rs.Budget(300)}, random.getstate()
    result = select(model, plans, workers=workers, concurrency=40, **options)
    assert result.table["mean"].tolist() == select(plain, plans, **options).table["mean"].tolist()
    assert [plan.seen for plan in plans] == [[], []]
    assert workers or random.getstate() == state


class Counting:
    def __init__(self):
        self.loop, self.now = asyncio.get_running_loop(), 0

    async def __call__(self, mu, rng):
        assert asyncio.get_running_loop() is self.loop
        self.now += 1
        await asyncio.sleep(0.05)
        self.now -= 1
        return {"y": mu + rng.standard_normal(), "at once": self.now + 1}


@pytest.mark.filterwarnings("ignore:An output that the selection does not use")
def test_running_ahead_fills_the_lanes_and_no_more(workers, tmp_path):
    options = {"objective": "y", "stop": rs.Budget(1500), "run_dir": tmp_path}
    select(Counting, workers=min(workers, 1), concurrency=60, **options)
    at_once = rs.outputs(tmp_path)["at once"]
    assert at_once.max() == 60  # where a round has 8 to 30, and the first stage 50


def test_it_runs_within_a_running_loop_and_a_module_keeps_its_lock_from_call_to_call():
    gate = asyncio.Semaphore(3)

    async def model(mu, rng):
        async with gate:
            return await awaited(mu, rng)

    async def cell():
        return select(model, concurrency=20, stop=rs.Budget(80))

    for _ in range(2):
        assert_same(asyncio.run(cell()), select(stop=rs.Budget(80)))


def test_other_forms_of_it():
    @rs.vectorized(block=7)
    async def block(mu, seed):
        await pause()
        return mu + seed % 10

    expected = select()
    assert_same(select(functools.partial(awaited)), expected)
    assert_same(select(lambda mu, rng: awaited(mu, rng), concurrency=9), expected)
    plain = rs.vectorized(lambda mu, seed: mu + seed % 10, block=7)
    options = {"stop": rs.Budget(200)}
    assert_same(select(block, concurrency=5, **options), select(plain, **options))
    assert rs.rerun(awaited, MEANS, 2, 3, seed=1) == rs.rerun(noisy, MEANS, 2, 3, seed=1)
    with pytest.raises(rs.ModelError, match="write the model itself with async def"):
        select(lambda mu, rng: awaited(mu, rng))
    with pytest.raises(rs.InputError, match="concurrency is for a model that is written with"):
        select(concurrency=9)


@pytest.mark.parametrize("error", [ValueError, TimeoutError, SystemExit, asyncio.CancelledError])
def test_a_failure_is_the_same_as_that_of_a_plain_function(workers, error):
    def plain(mu, rng):
        if (value := noisy(mu, rng)) > 3:
            raise error("too large")
        return value

    async def model(mu, rng):
        await pause()
        return plain(mu, rng)

    with pytest.raises(rs.ModelError) as expected:
        select(plain)
    with pytest.raises(rs.ModelError, match=f"raised {error.__name__}") as got:
        select(model, workers=workers, concurrency=30, timeout=60)
    assert str(got.value).splitlines()[0] == str(expected.value).splitlines()[0]


def test_timeout_cancels_a_call_and_what_it_then_returns_is_no_output(workers, tmp_path):
    async def model(mu, rng):
        try:
            await asyncio.sleep(600 * (mu == 0.8))
        except asyncio.CancelledError:
            (tmp_path / "cancelled").touch()
        return noisy(mu, rng)

    with pytest.raises(rs.ModelError, match=r"alternative 2 .* within timeout=0.2 s, in each of 4"):
        select(model, workers=workers, concurrency=30, timeout=0.2)
    assert (tmp_path / "cancelled").exists()


@pytest.mark.filterwarnings("ignore")
def test_only_the_call_that_kills_its_worker_is_blamed(ray_cluster):
    async def model(mu, rng):
        await asyncio.sleep(0.05)
        return os._exit(1) if mu == 0.4 else noisy(mu, rng)

    options = {"n0": 3, "on_error": "exclude", "stop": rs.Budget(30)}
    result = select(model, workers=1, concurrency=20, **options)
    assert result.table["excluded"].tolist() == [False, True, False, False, False]


def test_prints_stay_with_their_replication(workers, tmp_path):
    async def model(mu, seed):
        print("begin", seed)
        await pause()
        print("end", seed)
        return seed

    select(model, workers=workers, concurrency=30, stop=rs.Budget(100), run_dir=tmp_path)
    outputs = rs.outputs(tmp_path).set_index(["alternative", "replication"])["output"]
    log = (tmp_path / "model.log").read_text()
    for (alternative, replication), seed in outputs.items():
        head = f"[alternative {alternative}, replication {replication}]"
        assert f"{head} begin {seed:.0f}\n{head} end {seed:.0f}\n" in log


class Sharing:
    async def __call__(self, mu, rng):
        self.value = noisy(mu, rng)
        await pause()
        return self.value


@pytest.mark.filterwarnings("ignore")
def test_calls_that_affect_each_other_lose_the_guarantee(workers, tmp_path):
    async def by_file(mu, rng):
        (tmp_path / "scratch").write_text(str(int(mu + rng.random() > 1)))
        await pause()
        return int((tmp_path / "scratch").read_text() or 0)

    for model in (Sharing, by_file):
        result = select(model, workers=workers, concurrency=30, stop=rs.PGS(0.3))
        assert not result.guaranteed
        assert "guarantee is withdrawn" in result.notes[0]
    assert select(Sharing, workers=workers, stop=rs.PGS(0.3)).guaranteed


class Noisy:
    """As a service is. Its counter, its session and its rate limit are no working values."""

    def __init__(self):
        self.session, self.last, self.now = None, 0.0, 0

    async def connect(self):
        self.session = object()

    def prepare(self, mu):
        self.mu = mu

    async def __call__(self, mu):
        if self.session is None:
            await self.connect()
        await asyncio.sleep(max(self.last - time.monotonic(), 0))
        self.last, self.now = time.monotonic(), self.now + 1
        await pause()
        self.now -= 1
        return mu + _TIMING.gauss(0, 0.1) * bool(self.session)


class Careless(Noisy):
    async def __call__(self, mu):
        self.prepare(mu)
        await pause()
        return self.mu + _TIMING.gauss(0, 0.1)


@pytest.mark.filterwarnings("ignore")
def test_a_working_value_in_an_attribute_is_found_though_the_model_never_repeats(tmp_path):
    options = {"concurrency": 20, "stop": rs.PGS(0.3), "run_dir": tmp_path}
    select(Careless(), **options | {"max_replications": 20})
    result = select(Careless(), **options | {"concurrency": 1})
    assert not result.guaranteed
    assert "affect each other ('self.mu')" in result.notes[0]
    assert not any("affect" in note for note in select(Noisy(), concurrency=20).notes)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(4))
def test_the_repeat_is_of_a_call_that_met_another_alternatives(seed):
    shared = {}

    async def model(mu, rng):
        shared["mu"] = mu
        await asyncio.sleep(0.01)
        return shared["mu"] + rng.normal(0, 0.1)

    rows = [{"mu": mu} for mu in (1, 0, 0.8, 0.79)]
    assert not select(model, rows, n0=30, concurrency=50, seed=seed).guaranteed


def test_a_variable_that_is_used_under_a_lock_is_no_fault():
    class Locked(Sharing):
        def __init__(self):
            self.lock = asyncio.Lock()

        async def __call__(self, mu, rng):
            async with self.lock:
                self.value = noisy(mu, rng)
                await asyncio.sleep(0)
                return self.value

    assert select(Locked, concurrency=9, stop=rs.PGS(0.3)).guaranteed


def test_timeout_does_not_count_what_other_calls_compute():
    async def model(mu, rng):
        await asyncio.sleep(0)
        time.sleep(0.03)
        for _ in range(3):
            await asyncio.sleep(0)
        return noisy(mu, rng)

    options = {"stop": rs.Budget(50), "on_error": "exclude"}
    assert_same(select(model, concurrency=50, timeout=0.5, **options), select(**options))


WAITS = """
import asyncio, pathlib, sys, orchestrator as rs
async def model(x, seed):
    pathlib.Path(f"begun-{seed}").touch()
    try:
        await asyncio.sleep(600)
    finally:
        pathlib.Path(f"ended-{seed}").touch()
options = dict(direction="maximize", stop=rs.PGS(1), progress=False, concurrency=12)
try:
    rs.select(model, [1, 2], workers=int(sys.argv[1]), **options)
except KeyboardInterrupt as interrupt:
    print(interrupt.result.reason, len(list(pathlib.Path().glob("ended-*"))))
"""


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
@pytest.mark.parametrize("count", ["0", "1"])
def test_ctrl_c_cancels_every_call(tmp_path, count):
    words = [sys.executable, "-c", WAITS, count]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        wait_for(lambda: len(list(Path(tmp_path).glob("begun-*"))) == 12)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[0] == "interrupted 12\n"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_failure_that_the_run_never_needs_does_not_skip_the_audit(seed):
    def run(failing):
        history = []

        async def carrying(mu, rng, seed):
            if seed in failing:
                raise ValueError("a rare failure")
            await asyncio.sleep(0.002)
            history.append(mu)
            return mu + rng.normal() + 1e-5 * len(history)

        options = {"stop": rs.PGS(0.05), "assume_normal": True, "concurrency": 4}
        return select(carrying, [0.0, 0.3, 0.6], seed=seed, **options)

    unused = run(failing=()).table["replications"].to_numpy()
    result = run(failing=Streams(seed, False).seeds(np.arange(3), unused).tolist())
    assert (result.reason, result.guaranteed) == ("withdrawn", False)
