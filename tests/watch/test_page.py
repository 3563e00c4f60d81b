"""What the page says of a run in each state. The test holds the lock, and writes the status."""

import os
import shutil
import threading

import pytest

import orchestrator as rs
from orchestrator.run.progress import Progress
from orchestrator.store.local import locks
from orchestrator.store.local.folder import Folder
from orchestrator.store.local.logs import Logs
from orchestrator.watch import watcher
from orchestrator.watch.feeds import FolderFeed
from orchestrator.watch.risk import WatchedRisk
from orchestrator.watch.watcher import Watcher
from tests.toys import MEANS, select, wait_for


@pytest.fixture
def folder(tmp_path):
    """As a kill leaves it."""
    select(run_dir=tmp_path / "run", max_replications=90)
    (tmp_path / "run" / "result.json").unlink()
    return Folder(tmp_path / "run")


def showing(watched, words):
    return wait_for(lambda: words in (page := watched.page()) and page, 30)


def two(mu, rng, load=0):
    return {"gain": mu + load + rng.normal(), "wait": mu + rng.normal()}


LIMIT = rs.Constraint("wait", at_most=0.85, tolerance=0.01)
LOADS = [{"load": 0}, {"load": 1}]


@pytest.mark.filterwarnings("ignore:The threshold is reached")
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "find the highest mean gain among 5 alternatives."),
        ({"target": 2}, "2 alternatives are in the lead"),
        ({"target": "median"}, "find the median by mean gain"),
        ({"constraints": [LIMIT]}, "with mean wait at most 0.85."),
        (
            {"objective": None, "direction": {"gain": "maximize", "wait": "minimize"}}
            | {"stop": rs.PGS({"gain": 0.1, "wait": 0.1})},
            "between high mean gain and low mean wait",
        ),
        ({"conditions": rs.Conditions(LOADS, "each")}, ", under load=1"),
        ({"conditions": rs.Conditions(LOADS, "worst")}, "in the worst of 2 conditions"),
        ({"stop": rs.Precision(0.01)}, "Widest margin of error"),
        ({"stop": rs.Budget(1000)}, "Expected shortfall"),
        ({"stop": rs.KN(0.1)}, "Still in the race"),
        ({"alternatives": rs.Space(mu=rs.Real(0, 1)), "max_replications": 600}, "<strong>Now "),
    ],
)
def test_every_kind_of_question_has_its_words(tmp_path, options, words):
    select(two, **{"objective": "gain", "max_replications": 150, "run_dir": tmp_path} | options)
    with Folder(tmp_path).locked():
        page = showing(Watcher(tmp_path), "Running")
    assert words in page
    assert "Nothing is guaranteed while it runs" in page


def test_a_status_of_an_earlier_release_will_do(folder):
    folder.write_status({"replications": 70, "leader": 3, "quantity": "pPGS", "value": 0.94999})
    with folder.locked():
        page = showing(Watcher(folder.path), "In the lead: mu=0.9")
    assert "5.1%" in page  # and not 5.0%, which would seem to be the target


def test_it_shows_the_nodes_the_time_left_and_why_the_run_goes_on(folder):
    news = {"nodes": {"a": 3, "<b>": 2}, "workers": 5, "remaining_seconds": 600, "holding": "why"}
    folder.write_status(folder.status() | news)
    with folder.locked():
        page = showing(Watcher(folder.path), "5 workers on 2 nodes")
    for words in ("&lt;b&gt;</bdi> <strong>2 workers", "10 min", "the run goes on: why."):
        assert words in page


def test_a_silent_run_is_not_called_running(folder):
    os.utime(folder.path / "status.json", (0, 0))
    with folder.locked():
        page = showing(Watcher(folder.path), "No news")
    assert "Time left" not in page


def test_a_folder_that_does_not_answer_is_not_called_running(folder, monkeypatch):
    watched, answers = Watcher(folder.path), threading.Event()
    with folder.locked():
        showing(watched, "Running")
        monkeypatch.setattr(watcher, "_STUCK_SECONDS", 0.5)
        monkeypatch.setattr(FolderFeed, "look", lambda self: answers.wait())
        showing(watched, "has not answered")
        answers.set()


def test_damage_and_loss_are_shown_and_so_is_their_mending(folder, tmp_path):
    watched, manifest = Watcher(folder.path), (folder.path / "run.json").read_bytes()
    showing(watched, "Not running")
    (folder.path / "run.json").write_text("{")
    showing(watched, "run.json is damaged")
    (folder.path / "run.json").write_bytes(manifest)
    showing(watched, "Not running")
    shutil.rmtree(folder.path)
    showing(watched, "There is no longer a run")


def test_only_the_newest_failures_are_shown(folder):
    for number in range(2000):
        Logs(folder.path).event("failure", f"Replication {number} of alternative 2 failed.")
    Logs(folder.path).event("worker_gained", "Not a failure.")
    with (folder.path / "events.jsonl").open("a") as file:
        file.write('[]\n{"time": "20')
    page = showing(Watcher(folder.path), "Replication 1999 of alternative 2 (mu=0.8) failed.")
    assert (page.count("Model failed"), "Not a failure" in page) == (8, False)


def test_a_revised_run_gets_its_new_names(folder):
    watched = Watcher(folder.path)
    showing(watched, "mu=0.9")
    select(alternatives=[{"mu": 7.5}, *MEANS], run_dir=folder.path)
    with folder.locked():
        showing(watched, "In the lead: mu=7.5")


def test_it_reads_no_journal_and_leaves_a_free_lock_alone(folder, monkeypatch):
    tests, is_held = [], locks.is_held
    monkeypatch.setattr(locks, "is_held", lambda lock: tests.append(lock) or is_held(lock))
    monkeypatch.delattr(Folder, "records")
    monkeypatch.setattr(FolderFeed, "rest", 0)
    watched = Watcher(folder.path)
    for _ in range(5):
        showing(watched, "Not running")
    assert len(tests) == 1


def test_the_report_is_made_once(tmp_path, monkeypatch):
    select(run_dir=tmp_path)
    made = []
    monkeypatch.setattr(watcher.html, "render", lambda *a, **k: made.append(a) or "REPORT")
    monkeypatch.setattr(FolderFeed, "rest", 0)
    watched = Watcher(tmp_path)
    for _ in range(5):
        showing(watched, "REPORT")
        watched._reporting.join()
    assert len(made) == 1


@pytest.mark.parametrize("quantity", ["pPGS", "pEOC", "survivors"])
@pytest.mark.parametrize("threshold", [None, 0.0, 1e-9, 0.95])
@pytest.mark.parametrize("values", [[0.0], [1.0, 1.0], [0.0, 0.5, 1.0], [0.97, 0.99]])
def test_the_line_stays_inside_the_chart(quantity, threshold, values):
    trace = [(10**7 + at, value) for at, value in enumerate(values)]
    chart = WatchedRisk(Progress(quantity=quantity, threshold=threshold, trace=trace)).chart()
    assert all(0 <= each <= 100 for point in chart.line for each in (*point, chart.target or 0))
