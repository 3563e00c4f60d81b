"""What a first-time reader sees: the opening, names, units, order and rounding."""

import dataclasses
import html
import re
from functools import cache

import numpy as np
import pytest
from typer.testing import CliRunner

import orchestrator as rs
from orchestrator.cli import app, terminal
from orchestrator.inputs import rounding
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.report import alike, facts, listing, opening, outputs, promise
from orchestrator.report.html import fragment
from orchestrator.report.names import labelled
from orchestrator.report.plots import figure
from orchestrator.result import findings_of
from tests.orchestrator.report.test_report import plot_texts

HERE = {"seed": 1, "workers": 0, "progress": False}
LOW = {"direction": "minimize", "stop": rs.PGS(0.5), **HERE}
MINUTES = {"wait": "wait (minutes)"}
LEVERS = [0.01, 0.05, *np.random.default_rng(0).uniform(0.2, 1, 3).tolist()]


@cache
def ward(limit=0.4, objective="nurses"):
    def model(nurses, rng):
        return {"wait": rng.normal(40 * (2 / nurses) ** 6, 0.05), "wages": 20.0 * nurses}

    limits = [rs.Constraint("wait", at_most=limit, tolerance=0.05)]
    table = rs.factorial(nurses=range(4, 8))
    return rs.select(model, table, objective=objective, constraints=limits, **LOW)


def queue(**options):
    def model(staff, rng):
        return {"wait": rng.normal(10 / staff)}

    return rs.select(model, rs.factorial(staff=[1, 5]), **LOW | {"objective": "wait"} | options)


def opened(result, labels=None):
    findings = labelled(findings_of(result), labels)
    return opening.of(findings, alike.groups(findings))


def test_the_opening_gives_the_decision_the_aim_and_the_promise():
    found = opened(ward(), MINUTES)
    assert re.fullmatch(
        r"5 nurses: the mean wait is 0\.1\d minutes, against a limit of 0\.4", found.headline
    )
    assert found.aim == "The aim was the fewest nurses, with mean wait at most 0.4 minutes."
    assert found.promise == (
        "Given these results, the chance is at least 99.9% that it meets the limit, and that no "
        "alternative that does so with 0.05 minutes to spare has fewer nurses."
    )
    assert "on the hardest of them it can be higher" in found.basis.lower()
    assert found.exact == str(ward())


@pytest.mark.parametrize(
    ("target", "given", "said"),
    [
        (None, "is lower in nurses by more than 1", "is lower in nurses by more than 1"),
        (None, "to within 1,000 in wait", "to within 1,000 minutes in wait"),
        (3, "the best 3 in wait, with 1 in wait to spare", "3 in wait, with 1 minutes in wait"),
    ],
)
def test_amounts_are_kept_and_only_amounts_get_units(target, given, said):
    findings = labelled(findings_of(ward()), MINUTES)
    question = dataclasses.replace(findings.answer.question, target=target)
    answer = dataclasses.replace(findings.answer, question=question, promise=f"it {given}")
    assert said in promise.plain(dataclasses.replace(findings, answer=answer))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"stop": rs.KN(1)}, "leads all others by 1 minutes or more, if the outputs are normal."),
        ({"stop": rs.Budget(40)}, "Nothing is guaranteed."),
        ({"max_replications": 20}, "without a guarantee."),
        ({"stop": rs.PGS(0.1, relative=True)}, "its mean wait is within 10% of the best"),
        ({"objective": "quantile(wait, 0.9)"}, "90th percentile of wait is within 0.5 minutes"),
    ],
)
def test_plain_words_keep_every_condition(options, kept):
    assert kept in opened(queue(**options), MINUTES).promise


def test_when_nothing_is_feasible_the_nearest_is_shown_against_the_limit():
    found = opened(ward(limit=-0.2))
    assert found.headline == "None clearly meets the limits"
    assert found.points[0][1].endswith("against a limit of -0.2")
    assert found.points[0][0].startswith("Nearest to meeting the limits is")


def test_rounding_never_moves_an_estimate_onto_its_limit():
    findings = findings_of(ward())
    close = findings.answer.outputs["wait"]._replace(mean=np.full(4, 0.3996))
    answer = dataclasses.replace(findings.answer, outputs={"wait": close})
    found = opening.of(dataclasses.replace(findings, answer=answer), {1: []})
    assert "is 0.3996, against a limit of 0.4" in found.headline


def test_tiles_agree_with_the_sentence_and_claim_no_certainty():
    assert opening.tiles(findings_of(ward()))[1][1] == "≥ 99.9%"
    assert not re.search(r"100(\.0)?%|± 0\b(?!\.)", fragment(findings_of(ward())))


@pytest.mark.parametrize("objective", ["nurses", "wages"])
@pytest.mark.parametrize("kind", ["contenders", "factors", "spread"])
def test_plots_show_the_output_that_varies(objective, kind):
    axes = figure(labelled(findings_of(ward(objective=objective)), MINUTES), kind).axes[0]
    assert "wait (minutes)" in axes.get_xlabel() + axes.get_ylabel()


def test_factors_have_columns_and_a_column_is_not_estimated():
    findings = findings_of(ward())
    found = listing.contenders(findings, facts.contenders(findings, findings.answer.order(), 5), {})
    assert (found.factors, found.rows[0].factors) == (["nurses"], ["5"])
    assert found.headings[:3] == ["Mean wait", "Interval", "Replications"]


def test_a_title_and_labels_stay_text(tmp_path):
    labels = {"wait": r"<i>$\frac{$ 5 in wait (<u>)", "nurses": "<b>"}
    page = ward().report(tmp_path / "r.html", title="<s>&", labels=labels).read_text()
    assert not re.search(r"<[ibus]>", page)
    assert "<title>&lt;s&gt;&amp;</title>" in page
    assert r"with mean <i>$\frac{$ 5 in wait at most 0.4 <u>." in html.unescape(page)
    assert any(r"<i>$\frac{$" in text for texts in plot_texts(page) for text in texts if text)
    assert "tolerance.A" not in page


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"labels": {"wiat": "x"}}, "no such column or output. Did you mean 'wait'"),
        ({"labels": {"wait": 3}}, "must be some text"),
        ({"labels": ["wait"]}, "must be a dict"),
        ({"title": 3}, "title must be text"),
    ],
)
def test_bad_labels_are_refused(tmp_path, options, said):
    with pytest.raises(rs.InputError, match=said):
        ward().report(tmp_path / "r.html", **options)
    assert not list(tmp_path.iterdir())


def test_the_command_takes_a_title_and_labels(tmp_path):
    queue(run_dir=tmp_path)
    words = ["report", str(tmp_path), "--title", "Desks", "--label", "staff=clerks", "--label"]
    assert CliRunner().invoke(app, [*words, "wait=wait (s)"]).exit_code == 0
    page = (tmp_path / "report.html").read_text()
    assert re.search(r"(?s)Desks.*5 clerks: the mean wait is [\d.]+ s<", page)
    assert "NAME=TEXT" in CliRunner().invoke(app, [*words, "wait"]).stderr


def test_displays_keep_the_models_order_and_the_table_keeps_its_own(tmp_path, capsys):
    def model(x, rng):
        rare = {"rare": 1.0} if x == 1 else {}
        return rare | {name: rng.normal(x) for name in ("day2", "day10", "cost", "apples")}

    result = rs.select(model, [1, 2], objective="cost", run_dir=tmp_path, **LOW)
    for each in (result, rs.load(tmp_path)):
        assert outputs.other_names(findings_of(each)) == ["day2", "day10", "apples", "rare"]
        terminal.print_result(each)
        assert re.findall(r"day\d+|apples", capsys.readouterr().out) == ["day2", "day10", "apples"]
        assert [name for name in each.table if name.endswith("_mean")] == [
            f"{name}_mean" for name in ("apples", "day10", "day2", "rare")
        ]


@pytest.mark.parametrize("crn", [True, False])
def test_a_trade_off_lists_those_that_are_alike_once(crn):
    def lake(lever, rng):
        release = min(lever, 0.1)
        return {"harm": 40 * release + rng.normal(), "gain": 10 * release + rng.normal(0, 0.3)}

    ways, table = {"harm": "minimize", "gain": "maximize"}, rs.factorial(lever=LEVERS[:4])
    rule = rs.PGS({"harm": 1, "gain": 0.3})
    findings = findings_of(rs.select(lake, table, direction=ways, stop=rule, crn=crn, **HERE))
    answer = dataclasses.replace(findings.answer, selected=(0, 1, 2, 3))
    findings = dataclasses.replace(findings, answer=answer)
    assert alike.groups(findings) == {0: [], 1: [], 2: [3]}
    page = fragment(findings)
    assert "3 options" in page
    assert "1 more cannot be told apart from it" in page
    assert "<bdi>0.4158</bdi>" not in page


def test_long_numbers_are_rounded_for_people_alone():
    result = rs.select(lambda x, rng: rng.normal(-9 * x), rs.factorial(x=LEVERS), **LOW)
    assert str(result).startswith("Selected x=0.7096: ")
    assert result.best == {"x": LEVERS[2]}
    assert result.compare("x=0.7096")["alternative"].tolist() == [*LEVERS[:2], *LEVERS[3:]]


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([1 / 3, 1 / 3 + 2e-6, 0.1234567], ["0.33333", "0.33334", "0.1234567"]),
        ([0.3, 0.1 + 0.2], ["0.3", "0.30000000000000004"]),
        ([1e6 / 7, 0.0, "a"], ["142857.1", "0.0", "a"]),
    ],
)
def test_rounding_tells_the_alternatives_apart(values, shown):
    assert list(map(Alternatives.of(values).display, range(len(values)))) == shown


def test_a_reference_is_numbered(monkeypatch):
    monkeypatch.setattr(rounding, "is_reference", lambda cell: isinstance(cell, bytes))
    table = Alternatives.of([{"data": cell, "n": 1} for cell in (b"ff00", b"00ff", b"ff00")])
    assert list(map(table.display, range(3))) == [f"data=<object {n}>, n=1" for n in (1, 2, 1)]


def test_options_that_differ_by_more_than_delta_are_never_merged(tmp_path):
    result = rs.select(
        lambda x, rng: {"a": x + (e := rng.normal(0, 2)), "b": x + e},
        np.arange(5) / 2,
        direction={"a": "minimize", "b": "maximize"},
        stop=rs.PGS({"a": 0.3, "b": 0.3}),
        max_replications=60,
        run_dir=tmp_path,
        seed=5,
        workers=0,
        progress=False,
    )
    for each in (result, rs.load(tmp_path)):
        means = each.table[["a_mean", "b_mean"]].to_numpy()
        for i, others in alike.groups(findings_of(each)).items():
            assert (abs(means[others] - means[i]) < 0.3).all()
