"""Format numbers and names for the report."""

import math
import unicodedata
from dataclasses import dataclass
from typing import Any

BLANK = "\u2013"


@dataclass(frozen=True)
class QuantityStyle:
    """How to show the value that a rule watches."""

    meaning: str  # fits "the ... as replications came in"
    title: str = ""  # of its headline figure; only the posterior quantities have one
    is_probability: bool = False

    def goal(self, threshold: float) -> str:
        if self.is_probability:
            return f"at least {100 * threshold:.10g}%"
        return f"at most {threshold:g}" if threshold else "0"


_QUANTITIES = {
    "pPGS": QuantityStyle("chance that the selection is good", "Chance it is good", True),
    "pPCS": QuantityStyle("chance that the selection is right", "Chance it is right", True),
    "pEOC": QuantityStyle("expected shortfall from the best", "Expected shortfall"),
    "half-width": QuantityStyle("widest half-width"),
    "survivors": QuantityStyle("alternatives still in the race"),
    "your rule": QuantityStyle("value of your rule"),
}


def quantity(key: str) -> QuantityStyle:
    """The quantity that an answer names."""
    return _QUANTITIES.get(key, QuantityStyle(key))


def percent(share: float) -> str:
    """Rounded down, so that it never seems to reach a threshold that it misses, or certainty."""
    if not math.isfinite(share):
        return BLANK
    if share < 0.001:
        return "<0.1%"
    if share > 0.999:
        return ">99.9%"
    return f"{math.floor(share * 1000 + 1e-9) / 10:.1f}%"


def amount(value: Any, precision: float = math.nan) -> str:
    """``value`` to the second digit of ``precision``, or else to about three digits."""
    if not math.isfinite(value):
        return BLANK
    if not (math.isfinite(precision) and precision > 0):
        if abs(value) < 1e15 and (value == int(value) or abs(value) >= 100):
            return f"{value:,.0f}"
        return f"{value:.3g}"
    places = 1 - math.floor(math.log10(precision))
    if places <= 8 and abs(value) < 1e12:
        return f"{value:z,.{max(places, 0)}f}"
    digits = places + math.floor(math.log10(abs(value))) if value else 0
    return f"{value:.{min(max(digits, 1), 15)}e}" if value else "0"


def small(value: float, precision: float) -> str:
    """``amount`` for a risk, which is never rounded to nothing."""
    text = amount(value, precision)
    return f"<{text[:-1]}1" if not text.strip("0.") else text


def span(low: float, high: float, precision: float) -> str:
    """An interval, in the digits of ``amount``; blank if it is unknown or has no width."""
    return f"{amount(low, precision)} to {amount(high, precision)}" if wide(low, high) else BLANK


def wide(low: float, high: float) -> bool:
    """Whether an interval is known, and wider than the rounding errors of a constant."""
    return high - low > 1e-13 * abs(high)


def duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{seconds * 1000:.0f} ms" if seconds >= 0.001 or not seconds else "<1 ms"
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def width(text: str) -> int:
    """In the widths of a Latin letter, of which a Chinese character takes two."""
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in text)


def shorten(text: str, room: int) -> str:
    """Cut in the middle, as names tend to differ at their ends."""
    if width(text) <= room:
        return text
    keep = room // 2
    while keep > 1 and width(text[:keep] + text[-keep:]) >= room:
        keep -= 1
    return f"{text[:keep]}…{text[-keep:]}"
