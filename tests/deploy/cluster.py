"""Driving deploy/one-host/cluster.sh, and runs on its head."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import orchestrator as rs

DEPLOY = Path(__file__).parents[2] / "deploy"
ADDRESS = "10.77.0.1:6379"
_PATIENCE = 240  # seconds; it only turns a hang into a failure with a log


def require_namespaces():
    lacking = [tool for tool in ("ip", "unshare", "nsenter", "setsid") if not shutil.which(tool)]
    if lacking:
        reason = f"the namespace tests need {', '.join(lacking)}"
    elif os.geteuid():
        reason = "the namespace tests need root"
    elif subprocess.run(["unshare", "--net", "--mount", "--pid", "--fork", "true"]).returncode:
        reason = "this root may not make namespaces"
    else:
        return
    (pytest.fail if os.environ.get("RS_REQUIRE_NAMESPACES") == "1" else pytest.skip)(reason)


class Cluster:
    """``project`` is the folder that runs start in, and ``scratch`` one that every node sees."""

    def __init__(self, name: str, scratch: Path) -> None:
        self.name, self.scratch = name, scratch
        self.project, self.trace = scratch / "project", scratch / "trace"
        shutil.copytree(Path(__file__).parent / "project", self.project)
        self.trace.mkdir()
        self.environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "TRACE": str(self.trace),
            # Ray then never gives up on a silent node, so a run that waited for one would hang.
            "RAY_health_check_failure_threshold": "100000",
        }

    def command(self, *words) -> list[str]:
        return [str(DEPLOY / "one-host/cluster.sh"), self.name, *map(str, words)]

    def do(self, *words) -> str:
        done = subprocess.run(
            self.command(*words),
            cwd=self.scratch,
            env=self.environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def python(self, code: str) -> str:
        """What the code prints, run on the head."""
        return self.do("exec", "head", "python", "-c", code)

    def start(self, name: str, arguments: list[str], *flags: str, env=()) -> "Run":
        """``flags`` say where and how to run; ``arguments`` alone decide the result."""
        command = self.command("exec", "head", "env", *env, "python")
        return Run(self, name, command, [*arguments, "--address", ADDRESS, *flags])

    def undisturbed(self, name: str, arguments: list[str]) -> "Run":
        """The same run in one process, without Ray."""
        command = ["env", "-u", "TRACE", sys.executable]
        return Run(self, f"{name}-undisturbed", command, [*arguments, "--workers", "0"])

    def set_quotas(self, **quotas: int) -> None:
        """Start counting afresh. A node waits in the replication after its quota."""
        for file in self.trace.iterdir():
            file.unlink()
        for node, quota in quotas.items():
            (self.trace / f"{node}.quota").write_text(str(quota))

    def allow(self, node: str, quota: int) -> None:
        """Raise a quota while the node reads it."""
        (new := self.trace / "new").write_text(str(quota))
        new.replace(self.trace / f"{node}.quota")

    def waits(self, *nodes: str) -> bool:
        return all((self.trace / f"{node}.waits").exists() for node in nodes)

    def release(self, *nodes: str) -> None:
        for node in nodes:
            (self.trace / f"{node}.quota").unlink()

    def counts(self) -> dict[str, int]:
        """The replications that each node has begun."""
        return {file.stem: file.stat().st_size for file in self.trace.glob("*.count")}


class Run:
    """``orchestrator run`` in the background, or a script if the first argument is a Path."""

    def __init__(self, cluster: Cluster, name: str, python: list[str], arguments: list[str]):
        self.folder, self._log = cluster.scratch / name, cluster.scratch / f"{name}.log"
        words = [] if isinstance(arguments[0], Path) else ["-m", "orchestrator", "run"]
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                [*python, *words, *arguments, "--out", str(self.folder)],
                cwd=cluster.project,
                env=cluster.environment,
                stdout=log,
                stderr=log,
            )

    @property
    def said(self) -> str:
        return self._log.read_text()

    def until(self, condition) -> None:
        deadline = time.monotonic() + _PATIENCE
        while True:
            ended = self._process.poll() is not None
            if condition():
                return
            assert not ended, self.said
            assert time.monotonic() < deadline, self.said
            time.sleep(0.05)

    def exit_code(self) -> int:
        self.until(lambda: self._process.poll() is not None)
        return self._process.returncode

    def table(self) -> pd.DataFrame:
        assert self.exit_code() == 0, self.said
        return rs.load(self.folder).table


def assert_same_table(run: Run, undisturbed: Run) -> None:
    pd.testing.assert_frame_equal(run.table(), undisturbed.table(), check_exact=True)
