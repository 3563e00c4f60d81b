"""What the audit says of each kind of model, and what it costs, in the caller's process."""

import json
import random
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import orchestrator as rs
from tests.orchestrator.audit.kinds import FAULTS, SOUND, UNREPEATABLE, source
from tests.toys import MEANS, assert_same, select, shell, write_inputs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"stop": rs.PGS(0.5), "max_replications": 3000}


def audit_notes(result):
    return [note for note in result.notes if note.startswith(("The model", "An output"))]


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_withdraws_the_guarantee_and_is_named(modules, kind, crn):
    text, named = FAULTS[kind]
    crn = crn and kind != "vectorised"
    result = select(modules(faulty=source(text)).model, crn=crn, **QUICK)
    (note,) = audit_notes(result)
    assert named in note
    assert "the guarantee is withdrawn" in note
    assert (result.guaranteed, result.approximate, result.worst_case) == (False, False, None)
    assert "%" not in str(result)


@pytest.mark.parametrize("kind", UNREPEATABLE)
def test_a_sound_model_that_does_not_repeat_keeps_its_guarantee(modules, kind):
    text, named = UNREPEATABLE[kind]
    result = select(modules(unrepeatable=source(text)).model, stop=rs.PGS(0.1))
    (note,) = audit_notes(result)
    assert named in note
    assert "crn, rerun and the seed do not hold" in note
    assert result.guaranteed


@pytest.mark.parametrize("kind", SOUND)
def test_a_sound_model_draws_no_note(modules, kind):
    model = modules(sound=source(SOUND[kind])).model
    for seed in range(3):
        result = select(model, stop=rs.PGS(0.2), seed=seed, crn=seed == 2 and kind != "rounding")
        assert audit_notes(result) == []
        assert result.reason == "rule"


def test_it_changes_no_result_even_of_a_model_with_its_own_generator():
    def run(audit):
        own = np.random.default_rng(4)

        def model(mu, seed):
            return own.normal(mu) + own.spawn(1)[0].random() + random.random()

        return select(model, audit=audit)

    audited, plain = run(True), run(False)
    assert_same(audited, plain)
    assert audited.discarded == plain.discarded
    assert len(audit_notes(audited)) == len(audit_notes(plain)) + 1


@pytest.mark.parametrize("case", range(24))
def test_it_keeps_to_its_share_of_calls_and_begins_early(tmp_path, case):
    rng = np.random.default_rng(case)
    budget, means = int(rng.choice([50, 120, 400, 3000])), int(rng.choice([1, 1, 2, 5]))
    unsteady = rng.choice([0.0, 0.5, 1.0])

    def calls(audit):
        file = tmp_path / f"{audit}.txt"

        def model(mu, seed):
            with file.open("a") as log:
                print(mu, seed, file=log)
            own = random.Random(seed)
            return own.gauss(mu, 1) + (own.random() < unsteady) * (time.perf_counter() % 1e-2)

        select(model, stop=rs.Budget(budget), batch_means=means, audit=audit)
        return file.read_text().splitlines()

    audited, plain = calls(True), calls(False)
    assert len(set(plain)) == len(plain) == budget * means
    assert 0 < len(audited) - len(plain) <= max(3, 0.02 * len(plain))
    first_repeat = next(at for at, call in enumerate(audited) if call in audited[:at])
    assert first_repeat <= 20 * means


SET_UP_ONCE = """
    first, started, rows, travel = True, {}, [], np.ones((500, 500))
    @functools.cache
    def rate(mu):
        return 1 + mu
    def header(mu, rng):
        global first
        with open("log.txt", "w" if first else "a") as file:
            print(mu, file=file)
        first = False
        return rng.normal(rate(mu))
    def by_plan(mu, rng):
        if "log" not in started:
            started["log"] = open("log.txt", "w").close()
        with open("log.txt", "a") as file:
            print(mu, file=file)
        return rng.normal(rate(mu))
    def whole_log(mu, rng):
        rows.append(f"{len(rows)} {mu}")
        with open("log.txt", "w") as file:
            file.write("".join(row + chr(10) for row in rows))
        return rng.normal(rate(mu))
    def units(mu, rng):
        if "units" not in started:
            started["units"] = travel.__imul__(60).sum()
        with open("log.txt", "a") as file:
            print(mu, file=file)
        return rng.normal(rate(mu) * travel[0, 0])
"""


@pytest.mark.parametrize("name", ["header", "by_plan", "whole_log", "units"])
def test_experiments_leave_the_users_files_and_data_whole(modules, name):
    module = modules(once=source(SET_UP_ONCE))
    result = select(getattr(module, name), stop=rs.Budget(300))
    assert audit_notes(result) == []
    assert 300 <= len(Path("log.txt").read_text().splitlines()) <= 306
    assert module.travel[0, 0] == (60 if name == "units" else 1)


@pytest.mark.parametrize("kind", ["class list", "cached function", "vectorised"])
def test_a_short_run_of_batch_means_is_audited(modules, kind):
    result = select(modules(faulty=source(FAULTS[kind][0])).model, batch_means=5, **QUICK)
    assert FAULTS[kind][1] in audit_notes(result)[0]


def test_a_fault_is_told_while_the_run_goes_on(capsys):
    waits, told_at = [], []

    def model(mu, rng):
        time.sleep(0.01)
        waits.append(rng.normal(mu))
        if "guarantee is withdrawn" in capsys.readouterr().err:
            told_at.append(len(waits))
        return np.mean(waits)

    assert select(model, stop=rs.Budget(100)).replications == 100
    assert told_at[0] < 50


def carrying_beside():
    waits = []

    def model(mu, rng):
        waits.append(rng.normal(mu))
        return {"y": rng.normal(mu), "wait": np.mean(waits), "seconds": time.perf_counter()}

    return model


def test_a_fault_in_another_output_counts_once_that_is_asked_about(tmp_path):
    options = {"run_dir": tmp_path / "run", "accept_model_change": True, **QUICK}
    result = select(carrying_beside(), objective="y", **options)
    assert result.guaranteed
    assert "'waits'" in audit_notes(result)[0]
    outputs, asked = rs.outputs(tmp_path / "run"), {"direction": "maximize", "stop": rs.PGS(5)}
    assert rs.analyze(outputs, **asked).guaranteed
    assert not rs.analyze(outputs, objective="wait", **asked).guaranteed
    assert not select(carrying_beside(), objective="wait", audit=False, **options).guaranteed
    limit = [rs.Constraint("wait", at_most=50, tolerance=1)]
    assert not select(carrying_beside(), objective="y", constraints=limit, **QUICK).guaranteed


def test_a_timing_beside_the_objective_does_not_hide_a_cache():
    drawn = {}

    def model(mu, rng):
        y = rng.normal(mu) + drawn.setdefault(mu, rng.normal())
        return {"y": y, "seconds": time.perf_counter()}

    result = select(model, objective="y", **QUICK)
    assert not result.guaranteed
    assert "'drawn'" in result.notes[0]


def test_replications_that_failed_at_first_are_not_compared():
    def model(mu, rng):
        return np.nan if rng.random() < 0.4 else rng.normal(mu)

    @rs.vectorized(block=16)
    def blocks(mu, rng):
        waits.append(len(mu))
        return np.where(rng.random(len(mu)) < 0.3, np.nan, rng.normal(mu) + carry * len(waits))

    waits, carry = [], 0
    assert audit_notes(select(model, on_error="skip", **QUICK)) == []
    assert audit_notes(select(blocks, on_error="skip", **QUICK)) == []
    carry = 0.01
    assert not select(blocks, on_error="skip", **QUICK).guaranteed


def test_the_withdrawal_stays_with_a_stored_run(modules, tmp_path):
    folder, text = tmp_path / "run", source(FAULTS["class list"][0])
    options = {"run_dir": folder, "stop": rs.PGS(0.5), "accept_model_change": True}
    select(modules(faulty=text).model, max_replications=30, **options)
    mended = select(audit=False, **options)
    assert (mended.reason, mended.guaranteed) == ("withdrawn", False)
    report = mended.report(tmp_path / "r.html").read_text()
    assert "No guarantee" in report
    assert "Chance the claim is true" not in report
    assert select(**options).notes == mended.notes
    (folder / "result.json").unlink()  # as if it had been killed
    assert (rs.load(folder).guaranteed, rs.load(folder).notes) == (False, mended.notes)
    analyzed = rs.analyze(rs.outputs(folder), direction="maximize", stop=rs.PGS(5))
    assert "Customer.waits" in " ".join(analyzed.notes)
    assert not analyzed.guaranteed
    assert not select(data=rs.outputs(folder), seed=2, stop=rs.PGS(0.5)).guaranteed
    (folder / "journal.bin").unlink()
    assert select(**options).guaranteed
    assert rs.load(folder).guaranteed


def test_from_the_command_line(tmp_path):
    write_inputs(tmp_path, source(FAULTS["class list"][0]))
    words = "run", "model.py:model", "table.csv", "--maximize", "--delta", 0.5, "--workers", 0
    audited = shell(*words, "--seed", 1, "--json", cwd=tmp_path)
    assert (audited.returncode, json.loads(audited.stdout)["guaranteed"]) == (3, False)
    assert "Customer.waits" in audited.stderr
    assert shell(*words, "--seed", 1, "--no-audit", cwd=tmp_path).returncode == 0


def test_a_program_that_reads_back_what_it_appends(tmp_path):
    script = tmp_path / "sim.py"
    script.write_text(
        "import random, sys\n"
        "print(random.Random(sys.argv[2]).gauss(float(sys.argv[1]), 1), file=open('all', 'a'))\n"
        "print(open('all').read().split()[-1] if sys.argv[3] == 'last' else "
        "sum(map(float, open('all'))))\n"
    )
    for what, notes in (("last", 0), ("sum", 1)):
        command = rs.Command([sys.executable, "-S", str(script), "{mu}", "{seed}", what])
        result = select(command, MEANS[:2], stop=rs.Budget(20))
        assert ["the file 'all'" in note for note in audit_notes(result)] == [True] * notes


def test_audit_is_true_or_false():
    with pytest.raises(rs.InputError, match="audit must be True or False"):
        select(audit="no")
