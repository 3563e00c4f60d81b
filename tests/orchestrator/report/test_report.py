import base64
import dataclasses
import html
import re
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import orchestrator as rs
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.report import factors, facts, wording
from orchestrator.report.html import fragment, render
from orchestrator.report.plots import figure
from orchestrator.result import findings_of

KINDS = ("contenders", "factors", "spread", "outputs", "progress", "allocation", "time")
HOSTILE = ["<b>x</b>", "[red]", "$x$", r"$\frac{$", "=1+1", "仓库", "a" * 300, "</style>&"]


def normal(mean, rng):
    return mean + rng.normal()


def run(model=normal, k=5, **options):
    table = [{"mean": i / 2} for i in range(k)]
    settings = {"direction": "maximize", "stop": rs.PGS(0.1), "seed": 1, "progress": False}
    return rs.select(model, table, workers=0, **settings | options)


def analyze(data, direction="minimize"):
    return rs.analyze(data, direction=direction, stop=rs.PGS(0.01))


RESULTS = {
    "pgs": lambda: run(),
    "eoc": lambda: run(direction="minimize", stop=rs.EOC(0.001), k=20),
    "budget": lambda: run(stop=rs.Budget(80)),
    "procedure": lambda: run(stop=rs.KN(0.5)),
    "staged procedure": lambda: run(stop=rs.Rinott(0.5)),
    "crn": lambda: run(lambda mean, rng: mean + rng.normal(size=9)[int(2 * mean)], crn=True),
    "subset": lambda: run(k=20, target=4, stop=rs.PGS(0.5)),
    "precision": lambda: run(k=1, stop=rs.Precision(0.5)),
    "relative": lambda: run(stop=rs.PGS(0.1, relative=True)),
    "own rule": lambda: run(stop=lambda state: True),
    "first stage": lambda: run(max_replications=11),
    "one alternative": lambda: run(k=1),
    "deterministic": lambda: run(lambda mean: mean),
    "tiny": lambda: run(
        lambda mean, rng: {"y": 1e-30 * normal(mean, rng), "<i>": 1.0},
        objective="y",
        stop=rs.PGS(1e-30),
    ),
    "analysis": lambda: analyze({name: [1, 2, 4 + i / 9] for i, name in enumerate(HOSTILE)}),
}


@cache
def result(name):
    return RESULTS[name]()


@cache
def page(name):
    return render(findings_of(result(name)))


def plot_texts(text):
    images = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', text)
    roots = [ElementTree.fromstring(base64.b64decode(image)) for image in images]
    return [[node.text for node in root.iter() if node.tag.endswith("}text")] for root in roots]


@pytest.mark.parametrize("name", RESULTS)
def test_every_kind_of_result_is_reported(name):
    for text in (page(name), fragment(findings_of(result(name)))):
        words = html.unescape(re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", text))
        assert str(result(name)) in words
        assert not re.search(r"\b(nan|inf|None)\b", words)
        assert not re.search(r"<(script|b|i)\b|https?:", text)
        selects = name not in ("one alternative", "precision")
        assert ("Guarantee met" in words) == (result(name).guaranteed and selects)


def test_a_run_has_every_section():
    for part in (
        "promised",
        "assumed",
        "contenders",
        "evidence",
        "replications went",
        "Utilisation",
    ):
        assert re.search(f"<h2>[^<]*{part}", page("pgs"))
    assert "Target: at least 95%" in plot_texts(page("pgs"))[3]
    assert "Target: at most 0.001" in plot_texts(page("eoc"))[3]


def test_an_analysis_says_what_to_run_next():
    assert f"Run {result('analysis').table['next'].sum()} more replications" in page("analysis")
    assert "Utilisation" not in page("analysis")


def test_names_stay_text():
    assert set(HOSTILE) - {"a" * 300} <= set(plot_texts(page("analysis"))[0])
    assert "&lt;b&gt;x&lt;/b&gt;" in page("analysis")
    assert figure(findings_of(result("analysis")), "contenders")._repr_png_().startswith(b"\x89PNG")


def test_the_notebook_view_has_no_style_sheet():
    assert "<style" not in fragment(findings_of(result("pgs")))


@pytest.mark.parametrize("kind", KINDS)
def test_a_plot_of_nothing_says_so(kind):
    assert figure(findings_of(result("one alternative")), kind).axes[0].texts


def test_an_unknown_plot_names_the_kinds():
    with pytest.raises(rs.InputError, match="'allocation'"):
        figure(findings_of(result("pgs")), "pie")


@pytest.mark.parametrize(("direction", "order"), [("minimize", "bac"), ("maximize", "cab")])
def test_the_best_comes_first_with_its_interval_and_the_others_have_students(direction, order):
    data = {"a": [4, 5, 9, 6], "b": [1, 2, 4], "c": [9, 12, 11, 13, 10]}
    found = analyze(data, direction)
    axes = figure(findings_of(found), "contenders").axes[0]
    assert [text.get_text() for text in axes.get_yticklabels()] == list(order)
    assert tuple(axes.lines[0].get_xdata()) == found.interval
    for name, line in zip(order[1:], axes.lines[2::2], strict=True):
        expected = stats.ttest_1samp(data[name], 0).confidence_interval(0.95)
        assert line.get_xdata() == pytest.approx(tuple(expected))


@pytest.mark.parametrize("name", ["pgs", "eoc", "subset", "first stage"])
def test_the_bands_hold_every_replication_once(name):
    bands, _ = facts.bands(findings_of(result(name)), findings_of(result(name)).answer.order(), 30)
    assert sum(band.replications for band in bands) == result(name).replications
    assert sum(band.alternatives for band in bands) == len(result(name).table)
    assert sum(band.alternatives for band in bands if band.selected) == len(result(name).selected)


def test_a_million_alternatives_make_a_small_page():
    k, small = 10**6, findings_of(result("pgs"))
    frame = pd.DataFrame({"x": np.arange(k)})
    outcome = dataclasses.replace(
        small.answer,
        columns={name: np.resize(column, k) for name, column in small.answer.columns.items()},
        df=np.full(k, 9.0),
        trace=tuple(enumerate(np.random.default_rng(1).random(50_000).tolist())),
    )
    large = dataclasses.replace(small, alternatives=Alternatives(frame), answer=outcome)
    text = render(large)
    assert "1,000,000 alternatives" in text
    assert len(text.encode()) < 300_000


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (wording.percent(0.94999), "94.9%"),
        (wording.percent(0.95), "95.0%"),
        (wording.percent(0.99999), ">99.9%"),
        (wording.amount(1234.5678, 0.12), "1,234.57"),
        (wording.amount(-0.0001, 0.12), "0.00"),
        (wording.amount(1.23456e-30, 2e-32), "1.235e-30"),
        (wording.duration(7200), "2.0 h"),
        (wording.shorten("abcdefghij", 7), "abc…hij"),
    ],
)
def test_wording(text, expected):
    assert text == expected


def on_grid(direction="maximize", **levels):
    def model(rng, a=0, b=0, c=0):
        return {"y": 10 * a - (b - 2) ** 2 + c / 100 + rng.normal(0, 1e-4), "<z>": rng.normal(a)}

    options = {"objective": "y", "seed": 1, "workers": 0, "progress": False, "n0": 3}
    grid = rs.factorial(**levels)
    return rs.select(model, grid, direction=direction, stop=rs.Budget(3 * len(grid)), **options)


def test_one_factor_is_a_line_in_the_order_of_its_levels():
    line, mark = on_grid(b=[4, 1, 2], a=1).plot("factors").axes[0].lines
    assert line.get_xydata() == pytest.approx(np.array([[1, 9], [2, 10], [4, 6]]), abs=1e-3)
    assert mark.get_xdata().tolist() == [2]


@pytest.mark.parametrize(
    ("direction", "c", "cell"), [("maximize", 5, (1, 1)), ("minimize", 0, (2, 0))]
)
def test_a_heat_map_has_the_strongest_factors_and_the_best_over_the_rest(direction, c, cell):
    axes = on_grid(direction, c=[0, 5], a=[1, 2], b=[1, 2, 4]).plot("factors").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("b", "a")
    expected = np.array([[9, 10, 6], [19, 20, 16]]) + c / 100
    assert np.asarray(axes.images[0].get_array()) == pytest.approx(expected, abs=1e-3)
    assert tuple(axes.patches[0].get_center()) == cell


def test_names_row_numbers_and_derived_columns_are_not_factors():
    grid = rs.factorial(a=[1, 2, 3], b=["x", "y"])
    grid = grid.assign(id=range(6), name=list("pqrstu"), price=grid["a"] * 5)
    findings = dataclasses.replace(findings_of(result("pgs")), alternatives=Alternatives(grid))
    assert [factor.name for factor in factors.of(findings)] == ["a", "b"]


def test_the_spread_is_that_of_single_outputs():
    data = {"a": np.arange(101.0), "b": np.arange(101.0) * 2}
    axes = analyze(data).plot("spread").axes[0]
    assert [(box.get_x(), box.get_width()) for box in axes.patches] == [(25, 50), (50, 100)]


def test_other_outputs_and_differences_are_on_the_page_as_text(tmp_path):
    text = on_grid(a=[1, 2, 3]).report(tmp_path / "r.html", baseline=0).read_text()
    assert "<z>" not in text
    assert any("<z>" in texts for texts in plot_texts(text))
    assert re.search(
        r'class="clear"><th scope="row"><bdi>y</bdi></th><td>6.000</td><td>\+(19\.99|20\.00)', text
    )


def test_a_saved_plot_of_the_question_explains_only_the_marks_that_it_has():
    def legend(bound):
        limit = rs.Constraint("y", at_most=bound, tolerance=0.1)
        asked = {"objective": "mean", "constraints": [limit]}
        result = run(lambda mean, rng: {"y": normal(mean, rng)}, **asked)
        return [text.get_text() for text in result.plot("question").legends[0].get_texts()]

    assert legend(9) == ["Selected", "Not selected", "Limit and tolerance"]
    assert legend(-1) == ["Nearest", "Seems to break a limit", "Limit and tolerance"]


def test_the_names_of_close_members_of_a_front_do_not_overlap():
    result = rs.select(
        lambda cost, served: {"cost": cost, "served": served},
        [{"cost": c, "served": s} for c, s in ((0, 0), (30, 40), (33, 42), (100, 100))],
        direction={"cost": "minimize", "served": "maximize"},
        stop=rs.PGS({"cost": 0.1, "served": 0.1}),
        workers=0,
        progress=False,
    )
    plot = result.plot("question")
    plot.draw_without_rendering()
    boxes = [text.get_window_extent() for text in plot.axes[0].texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 4
