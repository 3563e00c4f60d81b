import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import orchestrator as rs
from orchestrator import allocation, procedures
from orchestrator.cli import app
from tests.toys import MODEL_FILE, assert_same, select, shell, write_inputs

EXAMPLES = Path(__file__).parents[3] / "examples"
RUN = "run model.py table.csv --maximize --seed 1 --workers 0"


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Calls the command line in this process, from a folder with a model and a table."""
    write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def call(line):
        try:
            return CliRunner().invoke(
                app, line.split(), catch_exceptions=False, env={"COLUMNS": "300"}
            )
        finally:
            sys.modules.pop("model", None)

    return call


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--delta 0.2 --alpha 0.1 --n0 5", {"stop": rs.PGS(0.2, 0.1), "n0": 5}),
        (
            "--eoc 0.02 --check slepian --no-precheck",
            {"stop": rs.EOC(0.02, check="slepian", precheck=False)},
        ),
        ("--pcs --alpha 0.3 --allocation ocba", {"stop": rs.PCS(0.3), "allocation": "ocba"}),
        ("--budget 99 --prior empirical", {"stop": rs.Budget(99), "prior": "empirical"}),
        ("--knowledge-gradient 0.001", {"stop": rs.KnowledgeGradient(0.001)}),
        (
            "--value-of-information 0.001 --loss zero-one --two-stage",
            {"stop": rs.ValueOfInformation(0.001, loss="zero-one", two_stage=True)},
        ),
        (
            "--delta 0.5 --procedure kn++ --crn",
            {"stop": rs.KN(0.5, update_variances=True), "crn": True},
        ),
        (
            "--delta 0.3 --target 2 --ordered",
            {"stop": rs.PGS(0.3), "target": rs.Ranks([1, 2], ordered=True)},
        ),
        (
            "--delta 0.3 --batch-means 3 --batch-size 20",
            {"stop": rs.PGS(0.3), "batch_means": 3, "batch_size": 20},
        ),
    ],
)
def test_flags_mean_what_the_arguments_do(cli, flags, options):
    assert cli(f"{RUN} {flags} --out run").exit_code == 0
    assert_same(rs.load("run"), select(**options))
    assert cli("resume run").exit_code == 0


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("run model.py table.csv --delta 1", "--minimize and --maximize"),
        (RUN, "--delta D"),
        (f"{RUN} --delta 1 --eoc 1", "one rule"),
        (f"{RUN} --eoc 1 --alpha 0.1", "--alpha does not apply"),
        (f"{RUN} --delta 1 --alpha 0.95", "0.05 for 95%"),
        (f"{RUN} --delta 0", "above 0"),
        (f"{RUN} --procedure kn", "needs --delta"),
        (f"{RUN} --delta 1 --allocation greedy", "dpw, greedy-ocba"),
        (f"{RUN} --delta 1 --export table.xls", ".xlsx or .parquet"),
        (f"{RUN} --delta 1 --resources GPU", "NAME=N"),
        ("run table.csv model.py --maximize --delta 1", "FILE.py[:FUNCTION]"),
        ("run model.py:sim table.csv --maximize --delta 1", "['simulate']"),
        ("run gone.py table.csv --maximize --delta 1", "no file 'gone.py'"),
        ("run model.py --maximize --delta 1", "and then the alternatives"),
        ("resume .", "no stored run"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(cli, line, said):
    result = cli(line)
    assert (result.exit_code, said in result.output) == (2, True), result.output
    assert not Path("runs").exists()


def test_a_limit_exits_with_3_and_the_printed_command_goes_on(cli):
    stopped = cli(f"{RUN} --delta 0.1 --max-replications 60")
    assert stopped.exit_code == 3
    go_on = stopped.output.split("To go on: orchestrator ")[1]
    assert cli(go_on).exit_code == 0
    folder = go_on.split()[1]
    assert_same(rs.load(folder), select())
    assert cli(f"resume {folder} --alpha 0.01 --max-replications 99999").exit_code == 0
    assert json.loads(cli(f"status {folder} --json").stdout)["value"] >= 0.99
    assert cli(f"report {folder} --export table.parquet").exit_code == 0
    assert "Selected" in Path(folder, "report.html").read_text()
    assert len(pd.read_parquet("table.parquet")) == 5


def test_a_failure_exits_with_1_and_can_be_rerun_mended_and_resumed(cli):
    Path("model.py").write_text(MODEL_FILE.replace("return", "return 0 / (mu < 1) +"))
    failed = cli(f"{RUN} --delta 0.1 --out run")
    assert (failed.exit_code, "0 / (mu < 1)" in failed.output) == (1, True)
    again = cli(failed.output.split("  orchestrator ")[1].splitlines()[0])
    assert (again.exit_code, "ZeroDivisionError" in again.output) == (1, True)
    Path("model.py").write_text(MODEL_FILE)
    assert "--accept-model-change" in cli("resume run").output
    assert cli("resume run --accept-model-change").exit_code == 0
    assert_same(rs.load("run"), select())


def test_own_objects_rule_and_allocation_come_from_a_file_also_on_resume(cli):
    Path("model.py").write_text(
        "import types\n"
        "plans = [types.SimpleNamespace(mu=mu) for mu in (0, 3)]\n"
        "simulate = lambda plan, rng: rng.normal(plan.mu)\n"
        "enough = lambda state: state.replications.sum() >= 60\n"
        "class Even:\n"
        "    def allocate(self, state, size): return [5, 5]\n"
    )
    flags = "--rule model.py:enough --allocation model.py:Even --max-replications 30 --out run"
    assert cli(f"run model.py model.py:plans --maximize --workers 0 {flags}").exit_code == 3
    assert cli("resume run --max-replications 99").exit_code == 0
    assert rs.load("run").table["replications"].tolist() == [30, 30]


def test_names_stay_text(cli):
    Path("table.csv").write_text("name,mu\n[red]x[/],9\n\x1b[2Jy,0\n")
    output = cli(f"{RUN} --delta 1").output
    assert output.count("name=[red]x[/], mu=9") >= 2
    assert "\x1b[2J" not in output


def test_analyze_says_what_to_simulate_next(cli):
    Path("outputs.csv").write_text("a,b\n1.0,1.5\n2.0,1.1\n1.4,2.2\n1.2,1.9\n")
    result = cli("analyze outputs.csv --minimize --delta 0.01 --export next.csv")
    assert (result.exit_code, "Simulate these 8" in result.output) == (3, True)
    assert pd.read_csv("next.csv")["next"].sum() == 8
    assert cli("analyze outputs.csv --minimize --delta 5").exit_code == 0


def test_help_lists_every_name(cli):
    text = cli("run --help").output
    assert [name for name in (*allocation.NAMES, *procedures.NAMES) if name not in text] == []


def test_help_and_stopping_import_nothing_heavy():
    for module, heavy in (("orchestrator.cli", "numpy ray pandas"), ("stopping", "ray pandas")):
        code = f"import sys, {module}; sys.exit(any(m in sys.modules for m in {heavy.split()}))"
        assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("name", ["workers", "stopping"])
def test_a_file_that_shadows_our_package_is_named(cli, name):
    Path(f"{name}.py").write_text("")
    assert f"{name}.py has the name of" in cli(f"{RUN} --delta 1").output
    script = subprocess.run(
        [sys.executable, "-c", "import orchestrator"], capture_output=True, text=True, check=False
    )
    assert f"{name}.py has the name of" in script.stderr


def test_a_model_with_a_neighbour_runs_on_ray_and_only_json_reaches_stdout(tmp_path):
    (tmp_path / "my modèl").mkdir()
    write_inputs(tmp_path / "my modèl", "print('chatter')\nfrom next_door import simulate\n")
    (tmp_path / "my modèl" / "next_door.py").write_text(MODEL_FILE)
    inputs = "my modèl/model.py", "my modèl/table.csv"
    done = shell(
        "run",
        *inputs,
        "--maximize",
        "--delta",
        0.1,
        "--seed",
        1,
        "--batch-size",
        8,
        "--json",
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert_same(rs.load(json.loads(done.stdout)["run_dir"]), select())


def test_the_flow_line_picks_a_good_design(cli):
    model = EXAMPLES / "flow_line" / "flow_line.py"
    result = json.loads(
        cli(f"run {model} {model}:small --maximize --delta 0.1 --seed 1 --workers 0 --json").stdout
    )
    good = pd.read_csv(model.with_name("flow-line-good.csv"))
    assert result["guaranteed"]
    assert len(good.merge(pd.DataFrame([result["best"]]))) == 1


def test_a_new_kind_of_rule_keeps_the_stored_alpha(cli):
    assert cli(f"{RUN} --pcs --alpha 0.001 --max-replications 60 --out run").exit_code == 3
    assert "--max-replications" in cli("status run").output
    assert cli("resume run --delta 0.2 --max-replications 99999").exit_code == 0
    assert rs.load("run").value >= 0.999


def test_a_run_from_python_with_a_package_and_ragged_rows_resumes_in_the_shell(tmp_path):
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop" / "__init__.py").write_text("BONUS = 5")
    (tmp_path / "shop" / "model.py").write_text(
        "import ctypes\nfrom . import BONUS\nctypes.CDLL(None).puts(b'banner')\n"
        "def simulate(row, rng): return rng.normal(BONUS * ('extra' in row))\n"
    )
    script = (
        "import orchestrator as rs, shop.model\n"
        "rs.select(shop.model.simulate, [{'a': 1}, {'a': 2, 'extra': None}], direction='minimize',"
        " stop=rs.PGS(0.5), seed=1, workers=0, run_dir='run', max_replications=3)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    done = shell("resume", "run", "--max-replications", 99, "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["best"] == {"a": 1}, done.stderr
    assert rs.load(tmp_path / "run").table["mean"][0] < 2


def test_resume_takes_every_setting_that_may_change(cli):
    assert cli(f"{RUN} --delta 0.05 --max-replications 60 --out run").exit_code == 3
    flags = "--batch-size 30 --allocation ocba --prior empirical --target 2 --check bonferroni"
    assert cli(f"resume run {flags} --max-replications 99999").exit_code == 0
    select(stop=rs.PGS(0.05), max_replications=60, run_dir="python")
    options = {"batch_size": 30, "allocation": "ocba", "prior": "empirical", "target": 2}
    stop = rs.PGS(0.05, check="bonferroni")
    assert_same(rs.load("run"), select(stop=stop, run_dir="python", **options))


def test_a_budget_by_cost_can_be_raised(cli):
    pd.read_csv("table.csv").assign(price=[1, 2, 3, 4, 5.5]).to_csv("table.csv", index=False)
    for line, total in (
        (f"{RUN} --budget 300.5 --by-cost --costs price --out run", 300.5),
        ("resume run --budget 500", 500),
    ):
        assert cli(line).exit_code == 0
        table = rs.load("run").table
        assert total - 1 < table["price"] @ table["replications"] <= total


def test_analyze_takes_known_variances(cli):
    Path("outputs.csv").write_text("a,b\n1,2\n2,4\n3,9\n")
    Path("known.py").write_text("variances = [3.0, 12.0]\n")
    cli("analyze outputs.csv --maximize --pcs --variances known.py:variances --export table.csv")
    assert pd.read_csv("table.csv")["stderr"].tolist() == pytest.approx([1, 2])


def test_data_takes_the_reading_options_of_analyze(cli):
    Path("m.py").write_text("def simulate(x, rng):\n    return rng.normal(x)\n")
    Path("x.csv").write_text("x\n1\n2\n")
    rows = [(x, r, t, x + t + r**0.5 / 9) for x in (1, 2) for r in range(40) for t in range(5)]
    pd.DataFrame(rows, columns=["x", "rep", "step", "load"]).to_csv("d.csv", sep="#", index=False)
    line = "run m.py x.csv --minimize --delta 1 --workers 0 --data d.csv --data-separator #"
    assert "Steps are not replications" in cli(line).stderr
    done = cli(f"{line} --step last")
    assert "at the last step ('step') of each run. Replications: 40 each" in done.stdout


def test_limits_and_trade_offs_from_flags_and_on_resuming(cli):
    Path("clinic.py").write_text(
        "def simulate(staff, rng):\n"
        "    return {'wait': 12 / staff + rng.normal(), 'pay, net': staff + rng.normal(0, 0.1)}\n"
    )
    Path("teams.csv").write_text("staff,price\n" + "".join(f"{s},{s}0\n" for s in range(1, 7)))

    def selected(line):
        return json.loads(cli(f"{line} --json").stdout)["selected"]

    run = "run clinic.py teams.csv --minimize --objective price --delta 1 --at-most wait=2.7"
    assert "--tolerance wait=T" in cli(run).stderr
    assert selected(f"{run} --tolerance wait=0.2 --workers 0 --seed 0 --out r") == [4]
    assert selected("resume r --at-most wait=4.5") == [2]
    assert selected(
        "resume r --trade-off price=minimize,wait=minimize --delta price=1,wait=0.2"
    ) == [2, 3, 4, 5]
    assert selected("resume r --no-constraints --objective wait --maximize --delta 1") == [0]
    assert "which has no --at-most" in cli("resume r --tolerance wait=1").stderr
    assert "exactly one of --minimize" in cli("resume r --objective price").stderr
    assert float(cli("rerun r 0 0").stdout) == rs.outputs("r")["output"][0]


@pytest.mark.parametrize("command", ["", "run", "resume", "rerun", "status", "report", "analyze"])
def test_help_has_no_python_types_and_leads_with_a_first_runs_flags(cli, command):
    text = cli(f"{command} --help").stdout
    assert not re.search(r"<(bool|str|int|path|list)", text)
    if command == "run":
        first = text.split("All that most runs need")[1].split("╰")[0]
        assert text.index("All that most runs need") < text.index("--pcs")
        assert {"--minimize", "--delta", "--out"} <= set(first.split())


def test_factors_precision_and_a_baseline(cli):
    line = "run model.py --factor mu=5..8 --filter mu!=6 --maximize --seed 1 --workers 0 --out run"
    assert "from 0 to 2" in cli(f"{line} --precision 1 --baseline mu=6").stderr
    assert not Path("run").exists()
    done = cli(f"{line} --precision 0.2 --relative --baseline mu=5 --export-comparison c.xlsx")
    assert "Differences from mu=5" in done.stdout
    assert "20% of the baseline's mean" in done.stdout
    assert rs.read_table("c.xlsx")["difference"].tolist() == pytest.approx([2, 3], abs=1)
    again = json.loads(cli("resume run --precision 1 --no-relative --json").stdout)
    assert "from the baseline is estimated to within 1. In the lead" in again["sentence"]
    assert [row["alternative"] for row in again["comparison"]] == [7, 8]
    assert "--baseline again" in cli("resume run --alternatives table.csv").stderr
    assert "within 5% of the best" in cli("resume run --delta 0.05 --relative").stdout
    cli("report run --baseline 7")
    assert "Differences from <bdi>mu=7" in Path("run/report.html").read_text()


def test_many_outputs_are_listed_down_the_page(cli):
    Path("many.py").write_text(
        "def simulate(mu, rng):\n"
        "    return {'y': rng.normal(mu)} | {f'output_{j}': j + 0.5 for j in range(20)}\n"
    )
    text = cli("run many.py table.csv --maximize --objective y --budget 50 --workers 0").stdout
    assert re.search(r"^output_19( +19.5){5}$", text, re.MULTILINE)
    assert "…" not in text


TWO_OUTPUTS = """
def simulate(mu, rng):
    return {"wait": rng.normal(mu, 0.1), "cost": rng.normal(mu, 5)}
"""


def test_known_variances_do_not_pass_to_another_objective(cli):
    Path("model.py").write_text(TWO_OUTPUTS)
    Path("table.csv").write_text("mu,v\n0,0.01\n1,0.01\n")
    cli(f"{RUN} --objective wait --delta 0.5 --variances v --out run")
    assert "--variances is left out" in cli("resume run --objective cost --maximize").stderr
    table = rs.load("run").table
    assert (table["stderr"] * table["replications"] ** 0.5).min() > 3


@pytest.mark.parametrize(
    "flags", ["--procedure hoeffding --bounds 0 1 --delta 0.5", "--delta 0.01 --relative"]
)
def test_a_refused_resume_leaves_the_run_as_it_was(cli, flags):
    Path("table.csv").write_text("mu\n0\n-3\n")
    cli(f"{RUN} --delta 0.5 --out run")
    before = rs.load("run")
    assert cli(f"resume run {flags}").exit_code == 2
    assert rs.load("run").selected == before.selected
    assert cli("resume run").exit_code == 0
    assert "within 0.5 of the best" in str(rs.load("run"))


def test_a_missing_objective_gets_no_advice_about_failures(cli):
    Path("model.py").write_text(TWO_OUTPUTS)
    assert cli(f"{RUN} --delta 0.5").stderr.endswith("name one with objective= (--objective).\n")


def test_a_space_from_flags_is_searched_resumed_and_rerun_as_in_python(cli, tmp_path):
    source = """
def simulate(n, rate, parts, rng):
    return rng.normal(-abs(n - 30) - abs(rate - 2) - abs(parts[0] - 4))
"""
    (tmp_path / "model.py").write_text(source)
    exec(source, found := {})
    factors = "--factor n=1..100 --factor rate=Real(0.1,10,log=True) --factor parts=Split(9,3)"
    run = f"run model.py {factors} --filter n!=30 --maximize --delta 0.5 --seed 1 --workers 0"
    assert cli(f"{run} --out run --max-replications 300").exit_code == 3
    assert "has not begun its race" in cli("rerun run 0 0").output
    assert "of them to search" in cli("resume run --max-replications 99999").output
    space = {"n": range(1, 101), "rate": rs.Real(0.1, 10, log=True), "parts": rs.Split(9, 3)}
    space = rs.Space(space, where=lambda n: n != 30)
    assert_same(rs.load("run"), select(found["simulate"], space, stop=rs.PGS(0.5)))
    stored = rs.outputs("run").set_index(["alternative", "replication"])["output"]
    assert float(cli("rerun run 12 3").stdout) == stored[12, 3]
    assert "Nothing is promised about" in json.loads(cli("status run --json").stdout)["sentence"]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--factor mu=1..3000 --search", "Nothing is promised about the rest"),
        ("--factor mu=1..9000000000", "Nothing is promised about the rest"),
        ("--factor mu=1..3000", "the first stage is not finished"),
        ("--factor mu=Real(0,open(1))", "NAME=Real(LOW,HIGH)"),
        ("--factor mu=Real(3,1)", "Swap them"),
        ("table.csv --search", "--search needs --factor"),
    ],
)
def test_factors_are_listed_unless_they_are_to_be_searched(cli, flags, said):
    run = f"run model.py {flags} --maximize --delta 1 --workers 0 --max-replications 99"
    assert said in cli(run).output


@pytest.mark.parametrize(("flag", "scope"), [("--search", "raced"), ("", None)])
def test_json_scopes_the_promise_after_a_search_alone(cli, flag, scope):
    line = f"run model.py --factor mu=1..3000 {flag} --maximize --delta 1 --seed 1 --workers 0"
    for command in (f"{line} --out run", "status run"):
        said = json.loads(cli(f"{command} --json").stdout)
        assert said["guaranteed"]
        assert said.get("promise_covers_only") == scope
