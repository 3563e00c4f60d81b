"""The embedded Ray, as a user's script meets it, watched from outside."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.toys import marked, wait_for

SCRIPT = """
import os, signal, ray, orchestrator as rs

SHIFT = 2.0

def simulate(x, rng):
    if not os.path.exists("died"):  # Ray would print a paragraph about this
        open("died", "w").close()
        os._exit(1)
    return x + SHIFT + rng.normal()

rs.select  # importing libraries sets variables of their own
before = dict(os.environ), signal.getsignal(signal.SIGTERM)
result = rs.select(simulate, [0, 5], direction="maximize", stop=rs.PGS(1), seed=1, progress=False)
assert (dict(os.environ), signal.getsignal(signal.SIGTERM)) == before
assert not ray.is_initialized()
print(result.best)
"""
# A network of its own with a LAN address and no way out: Ray would choose that address if it could.
LAN = (
    "ip link set lo up && ip link add lan type veth peer name wall && "
    'ip addr add 192.0.2.1/24 dev lan && ip link set lan up && ip link set wall up && exec "$@"'
)


def test_it_stays_on_loopback_says_nothing_and_leaves_nothing(tmp_path):
    if not (all(map(shutil.which, ("strace", "ip", "unshare"))) and os.geteuid() == 0):
        ending = pytest.fail if os.environ.get("RS_REQUIRE_NAMESPACES") else pytest.skip
        ending("needs root, strace and iproute2")
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "home").mkdir()
    trace = [
        "strace",
        "-f",
        "-qq",
        "--seccomp-bpf",
        "-e",
        "trace=connect,bind,sendto",
        "-o",
        "calls",
    ]
    # strace waits for every descendant, so the look for leftovers comes from inside it.
    inner = f'"{sys.executable}" script.py && touch ended && read _'
    process = subprocess.Popen(
        ["unshare", "--net", "sh", "-c", LAN, "-", *trace, "sh", "-c", inner],
        cwd=tmp_path,
        env=os.environ | {"MARK": str(tmp_path), "HOME": str(tmp_path / "home"), "SPT_NOENV": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    wait_for(lambda: (tmp_path / "ended").exists() or process.poll() is not None, 240)
    left = {p.name() for p in marked(str(tmp_path))}
    assert process.communicate("\n") == ("5\n", "")
    assert left == {"sh", "strace"}
    assert not list((tmp_path / "home").iterdir())
    calls = (tmp_path / "calls").read_text()
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', calls))
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
