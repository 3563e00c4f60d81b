"""What must hold of any study, and of any sequence of calls on a stored run."""

import contextlib
import inspect
import io
import json
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import orchestrator as rs
from orchestrator.cli import terminal
from orchestrator.forecast.play import play
from orchestrator.procedures.base import Frequentist
from orchestrator.result import findings_of
from orchestrator.study.pilot import Pilot
from orchestrator.study.refusals import REFUSALS
from tests.random_studies.drawing import GAP, MEASURES, RULES, TARGETS, draw, limit, pick

# Beside the table of refusals, these are the only reasons for which a drawn study may be refused.
REASONS = [re.escape(refusal.reason) for refusal in REFUSALS] + [
    "A budget by cost needs costs",
    "A vectorised model draws one stream for a whole block",
    "Bechhofer.* variances",
    "before it can be estimated. A budget",
    "The mean w of alternative .* may be zero",  # it is, for x = 0
    "The target (reaches rank|selects all)",
    "The limits contradict each other",
    "crn='plug-in' needs n0",
    "per_call with prior='learned' and crn",
    "names 'price', but the outputs have",  # data, for a question about that column alone
    "too few alternatives are left",
    "variances describe the objective, but",
]
# And these, for a call on a run that is stored.
REASONS_TO_KEEP = [
    "holds a run with (direction|objective|one output without|other existing data|other altern)",
    "The run started from existing data",
    "have no number for",  # a row that fails, in an output that was not asked about
    "does not cover the first stage",
]
REASONS_TO_ANALYSE = ["does not cover the first", "is only about 'price'", "kept apart. If each"]
KINDS = (
    "contenders",
    "factors",
    "spread",
    "outputs",
    "curves",
    "progress",
    "allocation",
    "time",
    "conditions",
)
MOST = 30_000  # replications; no obvious answer needs so many


class Refused(Exception):
    """For a reason that is listed."""


@contextlib.contextmanager
def listed(reasons=REASONS):
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (rs.InputError, rs.ModelError) as error:
        if not any(re.search(reason, str(error)) for reason in reasons):
            raise
        raise Refused from error


def select(case, call=rs.select, **more):
    how = {"workers": 0, "progress": False, "max_replications": MOST}
    return call(case.model(), case.alternatives(), **case.options() | how | more)


def chosen(case, result):
    """The selection as a list of x. Under "each", every condition has the same."""
    if case.across == "each":
        assert len(set(result.selected)) == 1, result
    at = result.selected[: 1 if case.across == "each" else None]
    return [case.xs[i] for i in at if i is not None]


def check_answer(case, result):
    found = chosen(case, result)
    assert found == case.answer(), result
    assert result.reason in ("rule", "single", "withdrawn"), result
    if result.interval is not None:  # a sample may stray, but never as far as another's mean
        true = case.mean(case.objective, found[0])
        assert result.interval[0] - GAP / 2 < true < result.interval[1] + GAP / 2, result.interval
    if "in doubt" in (result.reading or ""):  # a few counts may look like a column of labels
        assert (case.noise, result.guaranteed) == ("counts", False), result
    elif result.reason == "withdrawn":
        assert case.flaky, result
        assert case.plain.get("crn"), result
    elif case.rule in ("pgs", "pcs", "eoc", "relative", "envelope", "betting", "kn"):
        assert result.guaranteed or result.approximate, result


def check_same(one, other):
    pd.testing.assert_frame_equal(one.table, other.table, check_exact=True, check_dtype=False)
    assert (str(one), one.reason, one.notes) == (str(other), other.reason, other.notes)
    np.testing.assert_equal([one.value, one.worst_case], [other.value, other.worst_case])
    assert one.interval == other.interval


def comparison(result):
    sound = np.flatnonzero(~result.table.get("excluded", pd.Series([False])))
    return result.compare(int(sound[0]))


def check_loaded(result, folder):
    loaded = rs.load(folder)
    check_same(result, loaded)
    pd.testing.assert_frame_equal(comparison(result), comparison(loaded))


def check_shown(case, result, folder, rng):
    """Every way of showing a result. The slow ones take turns."""
    assert str(result) in repr(result)
    assert "<table" in result._repr_html_()
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        terminal.print_result(result)
        terminal.print_json(findings_of(result).summary())
    assert json.loads(printed.getvalue().splitlines()[-1])["selected"] == result.selected
    pairs, rows = len(case.xs) * case.count, len(pd.read_csv(result.export(folder / "table.csv")))
    assert rows == (pairs if case.across == "each" else len(case.xs))
    if case.across:
        assert len(result.by_condition) == pairs
        assert result.by_condition["replications"].sum() <= result.replications
        assert result.by_condition["replications"].max() <= 1 or case.across != "cases"
    if case.curve and case.across in ("each", "worst") and result.replications > 10 * pairs:
        assert np.isin(
            result.curve("curve")["mean"][1::3].round(6), result.by_condition["w_mean"].round(6)
        ).any()
    elif (
        case.curve
        and result.replications > 10 * len(case.xs)
        and result.best_index is not None
        and case.across != "worst"
        and not case.data  # which counts in the means, and has no curves
    ):
        means, row = result.curve("curve")["mean"], result.table.iloc[result.best_index]
        assert np.isclose(means[1::3], row.get("w_mean", np.nan)).any()
    if result.replications:
        assert len(comparison(result)) >= len(case.xs) - 1
    with contextlib.suppress(Refused), listed(["A short list needs"]):
        assert len(result.shortlist())
    check_forecast(result, whole=np.random.default_rng(result.replications).random() < 0.03)
    if (turn := rng.random()) < 0.04:
        assert "</html>" in result.report(folder / "report.html").read_text()
    elif turn < 0.3:
        several = findings_of(result).answer.question.weighs
        result.plot(pick(rng, KINDS + ("question",) * 3 * bool(several)))


def check_forecast(result, *, whole):
    """One play; or now and then the ``whole`` table, which takes dozens."""
    findings = findings_of(result)
    pilot = (findings.by_pair or findings.answer).pilot
    if whole:
        with (
            contextlib.suppress(Refused),
            listed(["nothing to forecast", "still exploring", "give deltas"]),
        ):
            table = result.forecast()
            assert table.eval("0 <= low <= replications <= high").all(), table
    elif isinstance(pilot, Pilot) and pilot.settings.stop is not None and pilot.left is None:
        assert (play(pilot, pilot.settings.stop, [0]) >= 0).all()


def followed(case, rng, **more):
    """The same call, watched by a function, and often without waiting for it."""
    seen, call = [], rs.select if rng.random() < 0.5 else lambda *a, **k: rs.start(*a, **k).result()
    result = select(case, call, progress=seen.append, **more)
    assert [status.done for status in seen] == [False] * (len(seen) - 1) + [True]
    assert str(seen[-1]) == str(result)
    assert "no_outlook" not in (more["run_dir"] / "events.jsonl").read_text()
    return result


def by_hand(case):
    """The same study through ``ask`` and ``tell``, with each round told backward."""
    taken = inspect.signature(rs.Study).parameters
    options = {name: value for name, value in case.options().items() if name in taken}
    study, model = rs.Study(case.alternatives(), **options), case.model()
    while not study.done:
        for request in reversed(study.ask()):
            study.tell(
                request, model(case.xs[request.index], request.rng, **request.condition or {})
            )
    return study.result()


def analysed(case):
    """The same question, put to a table of outputs."""
    case = case.but(
        broken=(), flaky=False, data=(), named=True, curve=False, xs=tuple(sorted(case.xs))
    )
    folds = 80 if case.across in ("each", "worst") else 40  # 40 for each sample
    table, taken = case.table(case.xs, folds), inspect.signature(rs.analyze).parameters
    table["price"] = case.mean("price", table["x"])
    options = {name: value for name, value in case.options().items() if name in taken}
    if case.across:
        case = case.but(count=40 if case.across == "cases" else 2)
        table["group"] = table["fold"] % case.count
        options["conditions"] = rs.Conditions(["group"], case.across)
    result = rs.analyze(table, by=["x", "price"], replication="fold", **options)
    assert chosen(case, result) == case.answer(), result
    return case, result


def check_study(seed):
    """Returns whether the study ran, and was not refused."""
    case, rng = draw(seed), np.random.default_rng([seed, 2])
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder = Path(name)
        try:
            with listed():
                result = select(case)
        except Refused:
            return False
        check_answer(case, result)
        check_shown(case, result, folder, rng)

        other = select(case.but(unit=(unit := pick(rng, [-1.0, 2.0**-20, -(2.0**30)]))))
        assert other.selected == result.selected
        assert (other.interval is None) == (result.interval is None)
        # A learned prior's fit takes logarithms, whose rounding breaks ties between counts.
        if unit == -1 or case.noise != "counts" or "predicted_mean" not in result.table:
            assert other.table["replications"].equals(result.table["replications"])
            ends = [sorted(unit * end for end in result.interval or ()), other.interval or []]
            np.testing.assert_allclose(*ends)

        cut = int(rng.integers(1, result.replications + 2))
        check_shown(case, select(case, run_dir=folder / "run", max_replications=cut), folder, rng)
        resumed = followed(case, rng, run_dir=folder / "run")
        check_same(result, resumed)
        check_loaded(resumed, folder / "run")

        if case.kind == "rng" and not case.plain.keys() & {"on_error", "batch_means"}:
            pd.testing.assert_frame_equal(by_hand(case).table, result.table, check_exact=True)
        if rng.random() < 0.3:
            with contextlib.suppress(Refused), listed([*REASONS, *REASONS_TO_ANALYSE]):
                check_shown(*analysed(case), folder, rng)
    return True


def changed(case, rng):
    """The case after one thing that a user may do between two calls."""
    xs, has_price = list(case.xs), case.form != "values" and len(case.xs) < 100
    new = [x for x in range(11) if x not in xs][:1]
    at, n0 = int(rng.integers(len(xs))), case.plain.get("n0", 10)
    needed = (*case.data, xs[0], xs[-1])
    others = [
        {"xs": (*xs[:at], *new, *xs[at:])},
        {"xs": tuple(x for x in xs if x != xs[at] or x in needed)},
        {"xs": tuple(rng.permutation(xs).tolist())},
        {"rule": pick(rng, list(RULES))},
        {"rule": "pgs, no precheck"},
        {"rule": pick(rng, ["pgs", "envelope", "betting", "kn"])},
        {"measure": pick(rng, ["{}", *MEASURES[: 3 + case.named]])},
        {"target": pick(rng, [None, *TARGETS])},
        {"plain": case.plain | {"n0": n0 + 3}},
        {"plain": case.plain | {"on_error": "skip"}},
        {"plain": case.plain | {"assume_normal": not case.plain.get("assume_normal")}},
    ]
    if case.across:
        turned = {"each": "worst", "worst": "each"}.get(case.across, case.across)
        others += [{"across": turned}, {"count": case.count + 1}] * 2
    if case.named:
        others += [
            {"limits": (limit(rng, has_price),)},
            {"limits": (), "objective": "y" if case.objective == "price" else case.objective},
            {"objective": "z" if case.objective == "y" else "y"},
            {"trade_off": not case.trade_off and case.objective != "price"},
        ]
    other = case.but(**pick(rng, others))
    plain_column = other.objective == "price" and not (other.limits or other.trade_off)
    return case if plain_column else other


def stored_outputs(case, folder):
    outputs = rs.outputs(folder)
    which = [outputs["replication"], outputs.get("condition", 0 * outputs["replication"])]
    if case.across in ("average", "cases"):  # further conditions give the replications new numbers
        which[0] = outputs.iloc[:, 3:].get("y", outputs.iloc[:, 3])
    return set(zip(np.array(case.xs)[outputs["alternative"]], *which, strict=True))


def check_nothing_is_forgotten(case, result, reached):
    """Only a procedure, or a new order of conditions, goes back on what a call has used."""
    counts = dict(zip(case.xs, result.table["replications"], strict=True))
    if case.plain.get("assume_normal") or reached.setdefault("count", case.count) != case.count:
        reached.clear()
    if not isinstance(case.options()["stop"], Frequentist):
        assert all(n >= reached.get(x, 0) for x, n in counts.items()), (counts, reached)
    if not case.plain.get("assume_normal"):
        reached |= {x: max(n, reached.get(x, 0)) for x, n in counts.items()} | {"count": case.count}


def check_sequence(seed, length=6):
    """Returns how many of the calls ran, and were not refused."""
    rng, case, ran = np.random.default_rng([seed, 3]), None, 0
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder, last, held, reached = Path(name), None, set(), {}
        for _ in range(length):
            asked = changed(case, rng) if last else draw(int(rng.integers(10**6, 10**7)))
            try:
                with listed(REASONS + REASONS_TO_KEEP):
                    if rng.random() < 0.3:
                        select(asked, run_dir=folder, max_replications=int(rng.integers(1, 200)))
                        case, last = asked, rs.load(folder)
                    result = select(asked, run_dir=folder)
            except Refused as refused:
                begun = last is None and (folder / "journal.bin").exists()  # and then refused
                begun |= last is not None and not last.replications  # it has only failures
                if begun or isinstance(refused.__cause__, rs.ModelError):
                    return ran
                if last is not None:
                    check_same(last, rs.load(folder))
                continue
            case, last, ran = asked, result, ran + 1
            check_answer(case, result)
            check_loaded(result, folder)
            check_nothing_is_forgotten(case, result, reached)
            if asked.plain.get("on_error") is None:  # failures may be tried again
                assert {pair for pair in held if pair[0] in case.xs} <= stored_outputs(case, folder)
            held |= stored_outputs(case, folder)
            if (turn := rng.random()) < 0.2:
                lower = select(case, run_dir=folder, max_replications=1)
                assert lower.replications == result.replications
            elif turn < 0.4 and case.rule != "own":
                (folder / "result.json").unlink()
                last = rs.load(folder)
                assert last.selected == result.selected
    return ran
