"""The server's guards, and the command, over plain HTTP."""

import signal
import socket
import subprocess
import urllib.request

import pytest
from typer.testing import CliRunner

from orchestrator.cli import app
from orchestrator.watch import server as servers
from orchestrator.watch import watcher
from tests.toys import select, wait_for
from tests.watch.helpers import ask, process, serving


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    select(run_dir=(path := tmp_path_factory.mktemp("watched") / "run"))
    return path


@pytest.fixture(scope="module")
def server(folder):
    with serving(folder) as server:
        wait_for(lambda: "Guarantee met" in ask(server)[2])
        yield server


def test_it_listens_on_loopback(server):
    assert server.socket.getsockname()[0] == "127.0.0.1"


@pytest.mark.parametrize("host", ["localhost", "LocalHost:9", "127.0.0.1:9000", "[::1]:80"])
def test_a_tunnel_may_have_any_port(server, host):
    assert ask(server, hosts=[host])[0] == 200


@pytest.mark.parametrize(
    "hosts",
    [
        [],
        [""],
        ["site.example"],
        ["localhost.site.example"],
        ["127.0.0.1.site.example:80"],
        ["localhost:80@site.example"],
        ["localhost", "site.example"],
    ],
)
def test_a_foreign_host_is_refused(server, hosts):
    status, _, body = ask(server, hosts=hosts)
    assert (status, "mu=" in body) == (403, False)


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "OPTIONS"])
def test_it_is_read_only(server, method):
    assert ask(server, method=method)[0] == 405


@pytest.mark.parametrize("path", ["/run.json", "/../run/run.json", "/live.html", "/watch.js/.."])
def test_no_other_file_is_served(server, path):
    assert ask(server, path)[0] == 404


def test_the_page_may_load_nothing_foreign_and_is_sent_once(server):
    status, headers, body = ask(server, method="HEAD")
    assert (status, body) == (200, "")
    assert "default-src 'none'; script-src 'self';" in headers["Content-Security-Policy"]
    assert ask(server, **{"If-None-Match": headers["ETag"]})[::2] == (304, "")


def test_a_taken_port_is_an_error_only_if_it_was_asked_for(folder, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = CliRunner().invoke(app, ["watch", str(folder), "--port", str(port)])
        assert (done.exit_code, f"Port {port} is in use" in done.stderr) == (2, True)
        monkeypatch.setattr(servers, "USUAL_PORT", port)
        with servers.listen(str, None) as other:
            assert other.server_address[1] != port
    with servers.listen(str, None) as usual:
        assert usual.server_address[1] == port


def test_a_folder_without_a_run_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr(watcher, "_START_SECONDS", 0.1)
    done = CliRunner().invoke(app, ["watch", str(tmp_path)])
    assert (done.exit_code, "There is no stored run" in done.stderr) == (2, True)


def test_the_command_prints_its_address_and_ends_on_ctrl_c(folder):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with process("watch", folder, "--port", 0, **pipes) as child:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(child.stdout.readline().strip()) as answer:
            assert b"watch.js" in answer.read()
        child.send_signal(signal.SIGINT)
        out, err = child.communicate()
    assert (child.returncode, out, "Traceback" in err) == (0, "", False)
