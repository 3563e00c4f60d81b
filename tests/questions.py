"""Random instances of constrained and trade-off questions, and their judge. Benchmarks use it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

import orchestrator as rs
from orchestrator.api.arguments import settings_for
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.study.core import StudyCore
from tests import synthetic
from tests.harness import Trial, noise

# From a mean and a standard normal number.
LAWS = {
    "normal": lambda mean, z: mean + z,
    "exponential": lambda mean, z: -mean * special.log_ndtr(-z),
    "lognormal": lambda mean, z: mean * np.exp(z - 0.5),
    "0/1": lambda mean, z: 1.0 * (special.ndtr(-z) < mean),
}


@dataclass(frozen=True, eq=False)
class Instance:
    """Objectives y0, y1, ... to maximise, and outputs c0, c1, ... that must be at most ``limit``.

    Each output after the first has ``correlation`` with the first, in its normal number.
    """

    objectives: np.ndarray  # true means, a row each
    limited: np.ndarray
    delta: float
    limit: float
    tolerance: float
    correlation: float = 0.0
    law: str = "normal"  # of the limited outputs
    exact: bool = False  # whether the objectives are free of noise
    best: int = 1  # how many are to be selected
    relative: bool = False  # whether delta is a share of the best mean

    @property
    def arguments(self):
        """Those of ``select`` that put the question."""
        names = [f"y{o}" for o in range(len(self.objectives))]
        constraints = [
            rs.Constraint(f"c{c}", at_most=self.limit, tolerance=self.tolerance)
            for c in range(len(self.limited))
        ]
        if len(names) == 1:
            asked = {"direction": "maximize", "objective": "y0", "target": self.best}
            asked["stop"] = rs.PGS(self.delta, relative=self.relative)
        else:
            deltas = dict.fromkeys(names, self.delta)
            asked = {"direction": dict.fromkeys(names, "maximize"), "stop": rs.PGS(deltas)}
        return asked | {"constraints": constraints}

    def sampler(self, rng, common=0.0):
        """Named outputs for arrays of (alternative, replication), with ``common`` between these."""
        count, r = len(self.objectives), self.correlation
        sources = [
            noise(self.objectives.shape[1], common, rng) for _ in range(count + len(self.limited))
        ]

        def sample(i, j):
            first, *rest = (source(i, j) for source in sources)
            z = [first, *(r * first + np.sqrt(1 - r * r) * own for own in rest)]
            outputs = {
                f"y{o}": row[i] + z[o] * (not self.exact) for o, row in enumerate(self.objectives)
            }
            for c, row in enumerate(self.limited):
                outputs[f"c{c}"] = LAWS[self.law](row[i], z[count + c])
            return outputs

        return sample

    def is_bad(self, selected):
        """Straight from the definitions."""
        selected = list(selected)
        clear = (self.limited <= self.limit - self.tolerance).all(axis=0)
        breaks = (self.limited[:, selected] > self.limit).any()
        clear[selected] = False
        if len(selected) < self.best:
            return bool(breaks or clear.any())
        if len(self.objectives) == 1:
            rival, last = self.objectives[0, clear], self.objectives[0, selected].min()
            return bool(
                breaks or (rival - last > self.delta * (abs(rival) if self.relative else 1)).any()
            )
        clear[selected] = True
        lead = self.objectives[:, clear, None] - self.objectives[:, None, selected] > self.delta
        unmatched, beaten = lead.any(axis=0).all(axis=1).any(), lead.all(axis=0).any()
        return bool(breaks or unmatched or beaten)


def drawn(k, objectives=1, constraints=1, law="normal", level=0.0, **options):
    """Means at random, round ``level``. The better tend to be near a limit, or beyond it."""

    def draw(rng):
        means = rng.standard_normal((objectives, k))
        if objectives > 1:
            means[1] = 0.7 * (means[1] - means[0])
        z = 0.6 * means[0] + 0.8 * rng.standard_normal((constraints, k)) - 0.3 * (constraints - 1)
        if law == "normal":
            return Instance(level + means, z, 0.25 / (abs(level) or 1), 0.0, 0.25, **options)
        limit = 0.05 if law == "0/1" else 1.0
        return Instance(
            means, limit * np.exp(0.7 * z).clip(0, 15), 0.25, limit, limit / 4, law=law, **options
        )

    return draw


def run(instance, rng, *, limit=10**8, **options):
    """The outcome of a study of one instance, with no model, Ray or files."""
    k = instance.objectives.shape[1]
    defaults = {"seed": int(rng.integers(2**31)), "costs": None, "variances": None, "prior": None}
    settings = settings_for(Alternatives.of(range(k)), defaults | instance.arguments | options)
    study, sample = StudyCore(settings), instance.sampler(rng, 0.7 * bool(settings.crn))
    while not study.done and study.replications < limit:
        round_ = study.rounds[0]
        synthetic.fill(round_, sample(*round_.rows(0, round_.size)))
        study.advance()
    return study.finish("max_replications")


def trial(instances, *, runs, seed=0, **options):
    """Like ``harness.trial``. Run r of a seed has the same instance whatever the options."""
    rows = []
    for number in range(runs):
        rng = np.random.default_rng([seed, number])
        instance = instances(rng) if callable(instances) else instances
        outcome = run(instance, rng, **options)
        rows.append(
            (instance.is_bad(outcome.selected), 0.0, outcome.replications, outcome.guaranteed)
        )
    return Trial(*map(np.array, zip(*rows, strict=True)))
