"""The audit on real workers, where a repeat runs in another process than its original."""

import json
import os
import sys

import pytest

import orchestrator as rs
from tests.orchestrator.audit.kinds import FAULTS, SOUND, UNREPEATABLE, source
from tests.toys import select

pytestmark = [
    pytest.mark.usefixtures("ray_cluster"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

TOGETHER = """
    def together():
        pathlib.Path(f"here-{os.getpid()}").touch()
        while len(list(pathlib.Path().glob("here-*"))) < 2:
            time.sleep(0.02)
"""


def run(modules, text, workers=2, **options):
    model = modules(on_ray=source(text)).model
    return select(model, workers=workers, **{"stop": rs.Budget(60)} | options)


@pytest.mark.parametrize("kind", ["class list", "cached function", "constant seed"])
def test_a_fault_is_found_on_workers(modules, kind):
    result = run(modules, FAULTS[kind][0])
    assert result.reason == "withdrawn"
    assert FAULTS[kind][1].split("'")[1] in result.notes[0]


@pytest.mark.parametrize("kind", ["numbered patients", "files of its own"])
def test_a_sound_model_draws_no_note_on_workers(modules, kind):
    result = run(modules, SOUND[kind], stop=rs.PGS(0.1))
    assert (result.guaranteed, result.notes) == (True, ())


def test_an_unrepeatable_model_keeps_its_guarantee_on_workers(modules):
    text, named = UNREPEATABLE["timing with a counter and a log"]
    result = run(modules, text, stop=rs.PGS(0.1))
    assert result.guaranteed
    assert named in result.notes[0]


def test_a_shared_scratch_file_is_named_though_no_repeat_differs(modules):
    text = """
    def model(mu, rng):
        together()
        pathlib.Path("trips.txt").write_text("1")
        pathlib.Path("trips.txt").read_text()
        time.sleep(0.02)
        return rng.normal(mu)
    """
    result = run(modules, TOGETHER + text)
    assert result.reason == "withdrawn"
    assert "the same file, 'trips.txt'" in result.notes[0]


def test_a_program_whose_runs_share_a_file(tmp_path):
    script = tmp_path / "sim.py"
    script.write_text(
        "import os, random, sys, time\n"
        "open(f'here-{os.getppid()}', 'w')\n"
        "while sum(name.startswith('here-') for name in os.listdir()) < 2: time.sleep(0.02)\n"
        "mine, name = random.Random(sys.argv[2]).gauss(float(sys.argv[1]), 1), 'out.txt'\n"
        "open(name, 'w').write(str(mine))\n"
        "for _ in range(20):  # until the other worker has written\n"
        "    if (text := open(name).read()) not in ('', str(mine)): break\n"
        "    time.sleep(0.01)\n"
        "time.sleep(0.02)\n"
        "print(text or mine)\n"
    )
    command = rs.Command([sys.executable, "-S", str(script), "{mu}", "{seed}"])
    result = select(command, workers=2, stop=rs.Budget(50))
    assert result.reason == "withdrawn"
    assert "'out.txt'" in result.notes[0]


@pytest.mark.skipif("PYTHONHASHSEED" in os.environ, reason="every process hashes alike")
@pytest.mark.parametrize("workers", [1, 2])
def test_string_hashing_is_named(modules, workers):
    text = """
    calls = 0
    def model(mu, rng):
        global calls
        calls += 1
        towns = {"x" * length for length in range(1, 12)}
        return mu + sum(rng.normal() * len(town) for town in towns) / 20
    """
    result = run(modules, text, workers, stop=rs.PGS(0.5))
    assert result.guaranteed
    assert "string hashing" in result.notes[0]


def test_a_repeat_that_kills_its_worker_loses_nothing(modules, tmp_path):
    text = """
    def model(mu, seed):
        if os.path.exists(name := f"{mu}-{seed}"):
            os._exit(1)
        y = random.Random(seed).gauss(mu, 1)
        time.sleep(0.03)
        pathlib.Path(name).touch()
        return y
    """
    result = run(modules, text, 1, stop=rs.Budget(50), run_dir=tmp_path / "run")
    events = map(json.loads, (tmp_path / "run/events.jsonl").read_text().splitlines())
    assert "worker_lost" in {event["event"] for event in events}
    assert (result.reason, result.replications, result.notes) == ("rule", 50, ())
