"""How often the intervals of ``compare`` and ``Precision`` miss, and a relative delta fails.

python -m benchmarks.intervals [RUNS [PART OF A NAME]]
"""

import math
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import orchestrator as rs

Noise = Callable[[np.random.Generator, tuple[int, ...]], Any]
_ROWS = 6000  # replications drawn for each alternative


def normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
    return rng.standard_normal(shape)


def exponential(rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
    return rng.exponential(size=shape) - 1


def lognormal(rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
    return (rng.lognormal(size=shape) - math.exp(0.5)) / math.sqrt(math.e * (math.e - 1))


def chance(rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
    """With a mean of 0.25, outputs of 0 or 1."""
    return (rng.random(shape) < 0.25) - 0.25


def rare_loss(rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
    return 0.05 * rng.standard_normal(shape) + 5 * ((rng.random(shape) < 0.04) - 0.04)


def run(seed: int, means: Any, noise: Noise = normal, **options: Any) -> rs.Result:
    """Each output is its mean plus noise of variance 1; under crn, a common part is added."""
    means, rng = np.array(means, dtype=float).reshape(len(means), -1), np.random.default_rng(seed)
    outputs = means + noise(rng, (_ROWS, *means.shape))
    if options.get("crn"):
        outputs += 3 * rng.standard_normal((_ROWS, 1, 1))
    settings: dict[str, Any] = {"direction": "maximize", "batch_size": 16} | options
    study = rs.Study(range(len(means)), objective="y0", seed=seed, **settings)
    while not study.done:
        for request in study.ask():
            row = outputs[request.replication, request.index].tolist()
            study.tell(request, {f"y{j}": value for j, value in enumerate(row)})
    return study.result()


def compared(seed: int, means: Any, **options: Any) -> tuple[bool, int]:
    result, means = run(seed, means, **options), np.array(means).reshape(len(means), -1)
    found, true = result.compare(0), (means[1:] - means[0]).ravel()
    return bool(((true < found["low"]) | (true > found["high"])).any()), result.replications


def precise(seed: int, means: Any, stop: rs.Precision, **options: Any) -> tuple[bool, int]:
    result, means = run(seed, means, stop=stop, **options), np.array(means)
    true = means if stop.baseline is None else means - means[0]
    error = np.abs(result.table["mean" if stop.baseline is None else "difference"] - true)
    unit = np.abs(means if stop.baseline is None else means[0]) if stop.relative else 1
    return bool((error > stop.half_width * unit).any()), result.replications


def relative(seed: int, direction: str, **options: Any) -> tuple[bool, int]:
    """Five means drawn round 20, so that the promise is tested on average, as it is made."""
    means = np.random.default_rng([seed, 1]).normal(20, 0.5, 5)
    result = run(seed, means, stop=rs.PGS(0.01, relative=True), direction=direction, **options)
    best = means.max() if direction == "maximize" else means.min()
    return bool(abs(means[result.best_index] - best) > 0.01 * best), result.replications


GRID, FIVE = np.arange(12.0).reshape(4, 3), [10.0, 10.2, 10.4, 10.6, 10.8]
EQUAL: dict[str, Any] = {"stop": rs.Budget(80), "n0": 20}
CASES: dict[str, Callable[[int], tuple[bool, int]]] = {
    "compare, 4 alternatives x 3 outputs, 20 each": lambda s: compared(s, GRID, **EQUAL),
    "compare, the same under crn": lambda s: compared(s, GRID, crn=True, **EQUAL),
    "compare, the same with lognormal outputs": lambda s: compared(
        s, GRID, noise=lognormal, **EQUAL
    ),
    "compare after PGS, 5 equal means": lambda s: compared(s, [0] * 5, stop=rs.PGS(0.4)),
    "compare after Precision, crn": lambda s: compared(
        s, FIVE, stop=rs.Precision(0.5, baseline=0), crn=True
    ),
    "Precision, one mean": lambda s: precise(s, [10], rs.Precision(0.3)),
    "Precision, one mean, assume_normal": lambda s: precise(
        s, [10], rs.Precision(0.5), assume_normal=True, batch_size=1
    ),
    "Precision, five means": lambda s: precise(s, FIVE, rs.Precision(0.4)),
    "Precision, five means, relative": lambda s: precise(
        s, FIVE, rs.Precision(0.04, relative=True)
    ),
    "Precision, differences": lambda s: precise(s, FIVE, rs.Precision(0.5, baseline=0)),
    "Precision, differences, crn": lambda s: precise(
        s, FIVE, rs.Precision(0.5, baseline=0), crn=True
    ),
    "Precision, five exponential means": lambda s: precise(
        s, FIVE, rs.Precision(0.4), noise=exponential
    ),
    "Precision, five lognormal means": lambda s: precise(
        s, FIVE, rs.Precision(0.4), noise=lognormal
    ),
    "Precision, five chances": lambda s: precise(s, [0.25] * 5, rs.Precision(0.12), noise=chance),
    "Precision, five means with a rare loss": lambda s: precise(
        s, FIVE, rs.Precision(0.2), noise=rare_loss
    ),
    "Precision, one lognormal mean": lambda s: precise(s, [10], rs.Precision(0.3), noise=lognormal),
    "relative PGS, maximising": lambda s: relative(s, "maximize"),
    "relative PGS, minimising, crn": lambda s: relative(s, "minimize", crn=True),
}


def main(runs: str = "1000", part: str = "") -> None:
    warnings.simplefilter("ignore")
    print("| case | failed, at a stated 5% | replications |\n|---|---|---|")
    for name, case in CASES.items():
        if part in name:
            rate, spent = np.mean([case(seed) for seed in range(int(runs))], axis=0)
            error = math.sqrt(rate * (1 - rate) / int(runs))
            print(f"| {name} | {100 * rate:.1f}% ± {100 * error:.1f} | {spent:,.0f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
