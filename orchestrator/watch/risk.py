"""Chart the stopping rule's value against its threshold, as a risk that falls."""

import math
from dataclasses import dataclass

from orchestrator.report import wording
from orchestrator.run.progress import Progress

_WORDS = {  # each quantity's title, and what it is
    "pPGS": (
        "Risk of a poor choice",
        "A cautious estimate of the chance that a choice made now would miss by more than the "
        "tolerance that you set.",
    ),
    "pPCS": (
        "Risk of a wrong choice",
        "A cautious estimate of the chance that a choice made now would not be exactly right.",
    ),
    "pEOC": ("Expected shortfall", "How far a choice made now is expected to fall short."),
    "half-width": ("Widest margin of error", "Half the width of the widest interval."),
    "survivors": ("Still in the race", "The alternatives that have not been ruled out."),
    "possible shortfall": ("Possible shortfall", "How far a choice made now could fall short."),
    "error of differences": (
        "Margin of error",
        "How far off the estimated differences between alternatives could be.",
    ),
    "replications to go": ("Replications to go", "What the procedure has planned and not yet run."),
    "your rule": ("Value of your rule", "The value that your own rule gives."),
}
_WIDE = 12  # values that span this factor get a logarithmic axis


@dataclass(frozen=True)
class RiskChart:
    """Positions are percentages of the plot, from its left and its top."""

    line: list[tuple[float, float]]
    across: list[tuple[float, str]]  # ticks
    up: list[tuple[float, str]]
    target: float | None
    logarithmic: bool


class WatchedRisk:
    """A probability of success is shown as the risk that is left."""

    def __init__(self, progress: Progress) -> None:
        name = progress.quantity
        self.title, self.meaning = _WORDS.get(name, (name[:1].upper() + name[1:], ""))
        self._is_chance = wording.quantity(name).is_probability
        self._is_count = name == "survivors"
        self.value, self._target = self._risk(progress.value), self._risk(progress.threshold)
        risks = ((spent, self._risk(value)) for spent, value in progress.trace)
        self._trace = [(spent, risk) for spent, risk in risks if risk is not None]
        if self._trace and self.value is not None:  # the trace may be a few rounds behind
            spent = 0 if progress.stage else progress.replications  # a race counts only its own
            self._trace.append((max(spent, self._trace[-1][0]), self.value))

    def _risk(self, value: float | None) -> float | None:
        if value is None or not math.isfinite(value):
            return None
        return 1 - value if self._is_chance else value

    @property
    def now(self) -> str:
        """A chance is rounded up, so that it never seems to have reached its target early."""
        if self.value is None:
            return wording.BLANK
        if not self._is_chance:
            return wording.amount(self.value)
        return "<0.1%" if self.value < 0.001 else f"{math.ceil(self.value * 1000 - 1e-9) / 10:.1f}%"

    @property
    def target(self) -> str:
        return "" if self._target is None else self._tick(self._target)

    @property
    def is_flat(self) -> bool:
        """Whether a chance is still too near 100% for its fall to show."""
        return self._is_chance and self.value is not None and self.value > 0.99

    def _tick(self, value: float) -> str:
        return f"{100 * value:.6g}%" if self._is_chance else f"{value:,.7g}"

    def chart(self) -> RiskChart | None:
        if not self._trace:
            return None
        target, values = self._target, [risk for _, risk in self._trace]
        high = max(*values, target or 0)
        floor = (target or 0) / 1.5
        logarithmic = floor > 0 and high >= _WIDE * floor and not self._is_count
        floor = min(floor, max(min(values), floor / 10))
        ticks = _log_ticks(floor, high) if logarithmic else _ticks(min(0, *values), high)

        def down(value: float) -> float:
            scale = math.log if logarithmic else float
            first, last = scale(ticks[0]), scale(ticks[-1])
            return round(100 * (last - scale(max(value, ticks[0]))) / (last - first), 2)

        spent = _ticks(self._trace[0][0], max(self._trace[-1][0], self._trace[0][0] + 4), 4)

        def along(replications: float) -> float:
            return round(100 * (replications - spent[0]) / (spent[-1] - spent[0]), 2)

        up = [(down(y), _short(y) if y >= 1e4 else self._tick(y)) for y in ticks]
        if min(values) < ticks[0]:  # the line rests on the axis there
            up[0] = up[0][0], f"\u2264{up[0][1]}"
        return RiskChart(
            line=[(along(x), down(y)) for x, y in self._trace],
            across=[(along(x), _short(x)) for x in spent],
            up=up,
            target=None if target is None else down(target),
            logarithmic=logarithmic,
        )


def _ticks(low: float, high: float, steps: int = 5) -> list[float]:
    """Round numbers that span these two, in about so many steps."""
    high = high if high > low else low + 1
    power = 10.0 ** math.floor(math.log10((high - low) / steps))
    step = next(power * m for m in (1, 2, 5, 10) if power * m * (steps + 0.001) >= high - low)
    return [i * step for i in range(math.floor(low / step), math.ceil(high / step - 1e-9) + 1)]


def _log_ticks(low: float, high: float) -> list[float]:
    """The same for a logarithmic axis."""
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high) - 1e-9)
    if high > 100 * low:
        step = math.ceil((last - first) / 5)
        return [10.0**power for power in range(last, first - step, -step)][::-1]
    ticks = [m * 10.0**power for power in range(first, last + 1) for m in (1, 2, 5)]
    start, end = (
        max(t for t in ticks if t <= low * 1.001),
        min(t for t in ticks if t >= high / 1.001),
    )
    return [tick for tick in ticks if start <= tick <= end]


def _short(number: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if number >= size:
            return f"{number / size:.9g}{suffix}"
    return f"{number:g}"
