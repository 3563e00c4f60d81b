"""The look that all plots share, and figures that need no pyplot."""

import base64
import io
import textwrap
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from orchestrator.report import wording
from stopping.question import Limit

ACCENT, RIVAL, GOAL = "#0b6e8a", "#93a3b1", "#b4530a"
INK, MUTED, FAINT = "#1c2730", "#566672", "#e6ebef"

_WIDE_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Yu Gothic"),
    *("PingFang SC", "Hiragino Sans", "Arial Unicode MS", "WenQuanYi Zen Hei"),
)
_BROWSER_FONTS = "system-ui, -apple-system, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"


class Plot(Figure):
    """A figure that shows itself in a notebook, as otherwise only pyplot's do."""

    def _repr_png_(self) -> bytes:
        return _saved(self, format="png", dpi=110)


def blank(width: float, height: float) -> tuple[Plot, Axes]:
    figure = Plot(figsize=(width, height), layout="constrained", facecolor="white")
    return figure, styled(figure.add_subplot(), width)


def styled(axes: Axes, width: float) -> Axes:
    """The same axes, in the common look."""
    axes.set_facecolor("white")
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(RIVAL)
    axes.tick_params(colors=MUTED, labelsize=10, length=0, pad=6, which="both")
    axes.grid(False)
    axes.set_axisbelow(True)
    axes.xaxis.set_major_locator(MaxNLocator(7 if width > 5 else 3, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(Plain())
    return axes


def room(width: float) -> int:
    """How many letters of a name fit beside a plot."""
    return 32 if width > 5 else 18


def name_rows(axes: Axes, names: list[str], bold: list[bool], key: str, width: float) -> None:
    axes.set_yticks(range(len(names)), names, **text_style(color=INK))
    for text, strong in zip(axes.get_yticklabels(), bold, strict=True):
        text.set_fontweight("bold" if strong else "normal")
    axes.set_ylim(len(names) - 0.4, -0.6)
    if key:
        title = wording.shorten(f"Rows: {key}", int(12.5 * width))
        axes.figure.suptitle(title, **text_style(x=0.01, ha="left", fontsize=9))


def mark_limits(axes: Axes, limits: Sequence[Limit], *, upright: bool = True) -> None:
    """A dashed line at each limit, and a band inside it for its tolerance."""
    line, band = (axes.axvline, axes.axvspan) if upright else (axes.axhline, axes.axhspan)
    for _, side, bound, tolerance in limits:
        line(bound, color=GOAL, linestyle="--", linewidth=1.2, label="limit")
        band(bound, bound + side * tolerance, color=GOAL, alpha=0.1, linewidth=0)
    axes.use_sticky_edges = axes.use_sticky_edges and not limits


def folded(text: str, inches: float) -> str:
    """An axis's name, in at most three lines of this length."""
    return textwrap.fill(text, max(int(11 * inches), 12), max_lines=3, placeholder="…")


def text_style(**style: Any) -> dict[str, Any]:
    """Properties under which any name is drawn as it is written, ``$x$`` included."""
    plain = {"parse_math": False, "usetex": False, "fontfamily": _families()}
    return {**plain, "fontsize": 10, "color": MUTED, **style}


class Plain(Formatter):
    """Tick labels in full, with no offset or power of ten set apart in a corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:,.0f}" if 1000 <= abs(x) < 1e12 and x == round(x) else f"{x:z.12g}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        """Evenly spaced ticks all get as many decimals."""
        labels = [self(value) for value in values]
        steps = np.diff(values)
        if "e" in "".join(labels) or not np.allclose(steps, steps[:1], rtol=0.01, atol=0):
            return labels
        places = max((len(label.partition(".")[2]) for label in labels), default=0)
        return [f"{value:z,.{places}f}" for value in values]


def data_uri(figure: Figure) -> str:
    """The figure as SVG whose text the browser draws, as it has fonts for every script."""
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}):
        svg = _saved(figure, format="svg", metadata={"Date": None, "Creator": None}).decode()
    fonts = f"text{{font-family:{_BROWSER_FONTS}!important}}</style>"
    svg = svg[svg.index("<svg") :].replace("</style>", fonts, 1)
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _saved(figure: Figure, **options: Any) -> bytes:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(stream, **options)
    return stream.getvalue()


@cache
def _families() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]
