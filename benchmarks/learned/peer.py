"""Optuna's default sampler on the flow line, beside ours. It needs ``pip install optuna``."""

import numpy as np

from benchmarks import rpi
from benchmarks.learned import problems
from benchmarks.scale.measure import ROOT

TRIALS = 400
EACH = {20: (5, 20), 50: (100, 400)}  # replications in a trial, by the line's size


def search(size, each, seed):
    """After each trial: the replications so far, and whether the best trial's design is good."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem, rng = problems.flow_line(size), np.random.default_rng([2, seed])
    free = ["rate1", "rate2", "buffer2"]
    places = {tuple(row): at for at, row in enumerate(problem.table[free].to_numpy().tolist())}
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    path, spent, best = [], 0, (-np.inf, False)
    for _ in range(TRIALS):
        trial = study.ask()
        tops = zip(free, (size - 2, size - 2, size - 1), strict=True)
        at, value = places.get(tuple(trial.suggest_int(n, 1, top) for n, top in tops)), 0.0
        if (
            at is not None
        ):  # else the rates leave nothing for the third station, which costs nothing
            value, spent = problem.simulate(np.full(each, at), rng).mean(), spent + each
            best = max(best, (value, problem.good[at]))
        study.tell(trial, value)
        path.append((spent, best[1]))
    return path


def share_good(paths, at):
    """A run that has ended keeps its pick, and one that has not yet decided has none."""
    picks = [
        np.append(False, good)[np.searchsorted(spent, at, "right")]
        for spent, good in (zip(*path, strict=True) for path in paths)
    ]
    return np.mean(picks, axis=0)


def plot(ours, runs):
    figure, panels = rpi.figure(2)
    rpi.header("designs", "Optuna, replications a trial", "good", "replications")
    for panel, (size, sizes) in zip(panels, EACH.items(), strict=True):
        k = len(problems.flow_line(size).table)
        curves = {name: paths for (of, name), paths in ours.items() if of == size}
        for each in sizes:
            paths = [search(size, each, seed) for seed in range(runs)]
            curves[f"Optuna, {each} a trial"] = paths
            spent, good = np.mean([path[-1] for path in paths], axis=0)
            rpi.row(f"{k:,}", each, f"{round(good * runs)} of {runs}", f"{spent:,.0f}")
        for name, paths in curves.items():
            theirs, end = name.startswith("Optuna"), np.mean([path[-1][0] for path in paths])
            at = np.geomspace(k / 20, max(path[-1][0] for path in paths), 120)
            style, label = "--" if theirs else "-", f"{name} ({len(paths)} runs)"
            (drawn,) = panel.plot(at, share_good(paths, at), style, label=label)
            if not theirs:
                panel.plot(end, np.mean([path[-1][1] for path in paths]), "o", c=drawn.get_color())
        panel.set(xscale="log", xlabel="replications", ylim=(-0.03, 1.45), title=f"{k:,} designs")
        panel.set_yticks([0, 0.25, 0.5, 0.75, 1])
        panel.legend(fontsize=7, loc="upper left", frameon=False)
    panels[0].set_ylabel("share of good picks")
    figure.savefig(ROOT / "docs" / "images" / "learned-optuna.png", dpi=110)
