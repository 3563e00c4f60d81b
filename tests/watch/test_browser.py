"""The live page in headless Chromium, about real runs."""

import json

import pytest

from orchestrator.store.local.folder import Folder
from tests.toys import wait_for
from tests.watch.browser import chromium, require_chromium, resize, text
from tests.watch.helpers import MARKUP, process, serving, slow_run

REPLICATIONS = "[data-key=Replications] dd"


@pytest.fixture(scope="module")
def browser():
    require_chromium()
    with chromium() as driver:
        yield driver


@pytest.fixture
def run(browser, tmp_path):
    with slow_run(tmp_path) as child:
        wait_for(lambda: (Folder(tmp_path / "run").status() or {}).get("contenders"))
        yield child
    browser.get("about:blank")


@pytest.fixture
def tab(browser, run, tmp_path):
    with serving(tmp_path / "run") as server:
        resize(browser, 1100, 500)
        for log in ("performance", "browser"):
            browser.get_log(log)
        browser.get(server.url)
        shows(browser, "Running", "#state")
        browser.execute_script("window.sameTab = true")
        yield browser


def shows(tab, words, selector="body"):
    wait_for(lambda: words in text(tab, selector), 60)


def update(tab):
    before = text(tab, REPLICATIONS)
    wait_for(lambda: text(tab, REPLICATIONS) != before, 60)


def test_it_updates_and_the_reader_keeps_their_place(tab, tmp_path):
    tab.execute_script("""
        window.kept = [...document.querySelectorAll("h1, section, polyline, tbody tr, li")];
        document.querySelector(".scroll").focus();
        document.querySelector("[data-key=contenders]").scrollIntoView();
        getSelection().selectAllChildren(document.querySelector("[data-key*=third] bdi"));
    """)
    place = """return [
        Math.round(document.querySelector("[data-key=contenders]").getBoundingClientRect().top / 4),
        scrollY > 0, getSelection().toString(), document.activeElement.className,
        kept.every((node) => node.isConnected)]"""
    update(tab)
    update(tab)
    assert tab.execute_script(place) == [0, True, "name=third, mu=0", "scroll", True]


def test_a_note_above_and_a_change_of_rank_move_nothing_away(tab, run, tmp_path):
    run.kill()
    run.wait()
    with (folder := Folder(tmp_path / "run")).locked():
        folder.write_status(status := folder.status() | {"replications": 123_456})
        shows(tab, "123,456")
        tab.execute_script("""
            document.querySelector("[data-key=contenders]").scrollIntoView();
            const name = document.querySelector("[data-key*=third] bdi").firstChild;
            getSelection().setBaseAndExtent(name, 5, name, 10);
        """)
        rows = sorted(status["contenders"], key=lambda each: each["alternative"] != 2)
        folder.write_status(status | {"contenders": rows, "notice": "A notice."})
        shows(tab, "A notice.")
        assert "third" in text(tab, "tbody bdi")
        top = "document.querySelector('[data-key=contenders]').getBoundingClientRect().top"
        assert tab.execute_script(f"return [Math.abs({top}) < 2, `${{getSelection()}}`]") == [
            True,
            "third",
        ]


def test_it_fits_a_phone_keeps_text_as_text_and_asks_only_its_server(tab):
    resize(tab, 390)
    update(tab)
    assert MARKUP in text(tab, "tbody")
    assert "name=broken" in text(tab, ".failures")
    assert tab.execute_script("return document.images.length") == 0
    boxes = "[document.documentElement, document.querySelector('.scroll')]"
    assert tab.execute_script(f"return {boxes}.every((e) => e.scrollWidth <= e.clientWidth)")
    events = (json.loads(entry["message"])["message"] for entry in tab.get_log("performance"))
    sent = (each["params"] for each in events if each["method"] == "Network.requestWillBeSent")
    asked = {each["request"]["url"] for each in sent if each["documentURL"] == tab.current_url}
    assert asked - {"data:,"} == {tab.current_url, f"{tab.current_url}watch.js"}
    assert tab.get_log("browser") == []


def test_one_tab_follows_a_kill_a_resume_a_stop_and_the_end(tab, run, tmp_path):
    run.kill()
    shows(tab, "Not running", "#state")
    assert "Time left" not in text(tab)
    with process("resume", "run", cwd=tmp_path):
        shows(tab, "Running", "#state")
        update(tab)
        Folder(tmp_path / "run").ask_to_stop()
        shows(tab, "orchestrator resume", "#stopped")
        assert "What is promised" in text(tab)
    assert tab.execute_script("return window.sameTab")
    tab.refresh()  # a tab that is opened on the report must follow too
    tab.execute_script("window.sameTab = true")
    with process("resume", "run", cwd=tmp_path) as again:
        shows(tab, "Running", "#state")
        Folder(tmp_path / "run").ask_to_stop()
        again.wait()
    (tmp_path / "go").touch()
    with process("resume", "run", "--delta", 1, cwd=tmp_path):
        shows(tab, "Guarantee met", ".status")
    assert not text(tab, "#stopped")
    drawn = "return document.images.length && [...document.images].every((i) => i.naturalWidth)"
    wait_for(lambda: tab.execute_script(drawn), 60)
    assert tab.execute_script("return window.sameTab")


def test_a_lost_server_is_shown_until_it_is_back(browser, run, tmp_path):
    with serving(tmp_path / "run") as server:
        browser.get(server.url)
        shows(browser, "Running", "#state")
    shows(browser, "Not connected", "#state")
    assert "Not updated since" in text(browser, "#lost")
    assert not text(browser, "#age")
    with serving(tmp_path / "run", server.server_address[1]):
        shows(browser, "Running", "#state")
        assert not text(browser, "#lost")
