"""Running ahead, beside the first release, whose rounds grew with the workers."""

import json
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd

import orchestrator as rs
from benchmarks.scale.measure import ROOT, table
from workers.ray.embedded import embedded_ray

RELEASE = "add8fa3"
_ITS_TRIALS = "473bd80:benchmarks/scale/trials.py"  # the last that runs on that release too
_SIZES = (16, 64, 256, 1024, 4096)
_HEADER = ["time: release", "now", "ratio", "replications run: release", "now", "ratio"]


def _sides(scratch):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", scratch], input=archive.stdout, check=True)
    script = subprocess.run(["git", "show", _ITS_TRIALS], cwd=ROOT, capture_output=True, check=True)
    (scratch / "benchmarks/scale/trials.py").write_bytes(script.stdout)
    return scratch, ROOT


def _start(side, *words):
    return subprocess.Popen(
        [sys.executable, side / "benchmarks/scale/trials.py", *map(str, words)],
        cwd=side,  # Ray's workers look here first
        env=os.environ | {"PYTHONPATH": str(side)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _virtual(side, workers, seeds):
    lines = _start(side, "virtual", workers, 1.0, seeds).communicate()[0].splitlines()
    return pd.DataFrame(map(json.loads, lines)).mean()


def _compared(then, now):
    times = [f"{then.time:.1f}", f"{now.time:.1f}", f"{now.time / then.time:.2f}"]
    return [*times, f"{then.run:,.0f}", f"{now.run:,.0f}", f"{now.run / then.run:.2f}"]


def virtual(scratch):
    sides = _sides(scratch)
    means = {workers: [_virtual(side, workers, 4) for side in sides] for workers in _SIZES}
    rows = [[f"{workers:,}", 4, *_compared(*pair)] for workers, pair in means.items()]
    rows.append([256, 12, *_compared(*(_virtual(side, 256, 12) for side in sides))])
    table(["workers", "seeds", *_HEADER], rows)
    _plot(means)


def _plot(means):
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    titles = {"time": "Time, in mean run times of a replication", "run": "Replications run"}
    for axes, (name, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        for side, label in enumerate(["rounds that grow with the workers", "running ahead"]):
            axes.loglog(_SIZES, [pair[side][name] for pair in means.values()], "o-", label=label)
        axes.set(title=title, xlabel="workers")
        axes.set_xticks(_SIZES, [f"{size:,}" for size in _SIZES])
        axes.set_xticks([], minor=True)
        axes.set_yticks([], minor=True)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend(frameon=False)
    figure.savefig(ROOT / "docs" / "images" / "running-ahead.png", dpi=110)


def real(scratch, seeds=5):
    """Both sides keep their 64 workers, and take turns."""
    processes, runs = [], ([], [])
    for side in _sides(scratch):
        processes.append(_start(side, "real", 64, 1.5, seeds))
        processes[-1].stdout.readline()
    for _ in range(seeds):
        for process, own in zip(processes, runs, strict=True):
            print(file=process.stdin, flush=True)
            own.append(pd.Series(json.loads(process.stdout.readline())))
    for process in processes:
        process.communicate()
    rows = [[seed, *_compared(*pair)] for seed, pair in enumerate(zip(*runs, strict=True))]
    rows.append(["mean", *_compared(*(pd.DataFrame(own).mean() for own in runs))])
    table(["seed", *_HEADER], rows)


def straggler(scratch, workers=32, seconds=20.0, each=0.5):
    """Default settings on real Ray. One replication after the first stage is slow.

    No replication ends before every worker has begun one, as the run would otherwise be well
    under way while most are still starting.
    """
    (started := scratch / "started").mkdir()
    rows = pd.DataFrame({"mu": np.linspace(0, 0.3, 20)})
    options = {"direction": "maximize", "stop": rs.Budget(2500), "seed": 1, "progress": False}
    slow = rs.rerun(lambda mu, rng: mu + rng.standard_normal(), rows, 19, 25, seed=1)

    def run(workers, pace):
        def model(mu, rng):
            if pace:
                (started / str(os.getpid())).touch()
                while len(os.listdir(started)) < workers:
                    time.sleep(each)
            output, began = mu + rng.standard_normal(), time.time()
            time.sleep(pace * (seconds if output == slow else each))
            if pace:
                with open(scratch / "spans", "a") as file:
                    file.write(f"{began} {time.time()} {int(output == slow)}\n")
            return output

        return rs.select(model, rows, workers=workers, **options).table

    with embedded_ray(workers):
        many = run(workers, 1)
    same = all(many.equals(run(count, 0)) for count in (0, 2))
    began, ended, is_slow = np.loadtxt(scratch / "spans").T
    (low,), (high,), others = began[is_slow == 1], ended[is_slow == 1], is_slow == 0
    busy = (np.clip(ended, low, high) - np.clip(began, low, high))[others].sum()
    print(f"The tables on 0, 2 and {workers} workers are {'identical' if same else 'DIFFERENT'}.")
    share = busy / (high - low) / (workers - 1)
    print(f"During a replication of {seconds:g} s, the other workers were {share:.1%} busy.")
