"""Watching a run in a real bucket. test_bucket.py runs these, in a network namespace."""

import re

import pytest

from orchestrator.store.bucket.client import Bucket
from orchestrator.store.bucket.index import listing
from orchestrator.watch.watcher import Watcher
from tests.toys import wait_for
from tests.watch.helpers import process, slow_run

pytest_plugins = ["tests.bucket.fixtures"]
pytestmark = pytest.mark.timeout(120)


def showing(watched, words):
    return wait_for(lambda: words in (page := watched.page()) and page, 60)


def kinds(address):
    return {name.kind for name in listing(Bucket.at(address))}


def test_a_run_is_followed_to_its_report_without_a_write(address, tmp_path, monkeypatch):
    monkeypatch.setenv("RS_MIRROR_SECONDS", "0.5")
    monkeypatch.delattr(Bucket, "put")
    monkeypatch.delattr(Bucket, "delete")
    with slow_run(tmp_path, address):
        wait_for(lambda: "index" in kinds(address))
        watched = Watcher(address)
        showing(watched, "The contenders")
        assert "name=broken" in showing(watched, "Model failed")
        showing(watched, "<title>Running")
    assert "<title>Checking" in showing(Watcher(address), "The contenders")
    showing(watched, "Not running")
    (tmp_path / "go").touch()
    with process("resume", address, "--delta", 1, cwd=tmp_path):
        showing(watched, "Guarantee met")


def test_the_status_arrives_between_uploads(address, tmp_path, monkeypatch):
    monkeypatch.setenv("RS_MIRROR_SECONDS", "9")

    def indexes():
        return {name for name in listing(Bucket.at(address)) if name.kind == "index"}

    with slow_run(tmp_path, address) as run:
        wait_for(indexes)
        watched, counts = Watcher(address), {}

        def three_counts_from_one_index():
            before, page = frozenset(indexes()), watched.page()
            if before == indexes() and "<title>Running" in page:
                counts.setdefault(before, set()).add(re.search(r"ons</dt><dd>(.*?)<", page)[1])
            return any(len(each) > 2 for each in counts.values())

        wait_for(three_counts_from_one_index, 60)
        run.terminate()
        run.wait()
    assert "status" not in kinds(address)
