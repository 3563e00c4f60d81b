"""Word the hints, notes and errors of a run: what failed, and how to rerun or resume it."""

import re
from pathlib import Path

import numpy as np

from orchestrator.inputs.alternatives import Alternatives
from orchestrator.result import Result
from orchestrator.store.local.edition import Edition
from orchestrator.study.failures import Fault
from orchestrator.study.settings import Settings
from stopping.across import Across, Order
from stopping.answer import Answer
from stopping.measures import UNNAMED
from stopping.text import printable
from workers.call.outputs import OTHER_NAMES
from workers.call.simulation import Simulation
from workers.command_lines import quote
from workers.designs import EXPLORING
from workers.errors import ModelError

TO_GO_PAST = (
    "If such failures are to be expected, on_error='exclude' (--on-error exclude) drops the "
    "alternatives that fail, and on_error='skip' drops only the replications."
)


EARLIER = "An earlier call met the failures; rs.outputs(run_dir, failed=True) lists them."


COULD_PAIR = (
    "crn=True (--crn) gives all alternatives the same random numbers. A new run with it often "
    "needs far fewer replications."
)


PASSING_FOLDER = (
    "This run is stored in a Ray Job's temporary folder, which goes with the cluster. To keep it, "
    "give run_dir (--out) an absolute path on a lasting disk, or a bucket."
)


def how_to_resume(run_dir: Path | str | None, from_shell: bool) -> str:
    if run_dir is None:
        return "The run was not stored; give run_dir to make one that can be resumed."
    command = f", or run: orchestrator resume {quote(str(run_dir))}" if from_shell else "."
    return (
        f"Every output is kept in {run_dir}. To resume, repeat the call with that folder{command}"
    )


def cannot_run_ahead(workers: int, batch_size: int) -> str:
    return (
        "A vectorised model with one random stream for a whole block cannot run ahead, so its "
        f"rounds grow with the workers: batch_size={batch_size} for {workers}. Give batch_size to "
        "get the same result on any number of workers."
    )


def with_faults(
    answer: Answer, faults: list[Fault], alternatives: Alternatives, seed: int
) -> tuple[Answer, Fault | None]:
    """The answer with a note for each failure that it outlived, and any that is fatal."""
    fault = next((each for each in faults if each.fatal or answer.gave_up), None)
    if not answer.gave_up:
        answer = answer.noting(*(in_brief(f, alternatives, seed) for f in faults if not f.fatal))
    if fault is not None and answer.reason != "failed":
        failure = what_failed(fault, alternatives, seed)
        answer = answer.noting(
            f"The run ended before it needed a replication that fails. {failure}"
        )
    return answer, fault


def model_error(
    fault: Fault,
    answer: Answer,
    result: Result,
    alternatives: Alternatives,
    settings: Settings,
    simulation: Simulation,
    edition: Edition,
    from_shell: bool,
) -> ModelError:
    """For a run that this fault has ended: what failed, how to rerun it, and how to go on."""
    failure, run_dir = what_failed(fault, alternatives, settings.seed), result.run_dir
    stream = int(edition.stream_of(np.array(fault.alternative)))
    rerun = how_to_rerun(
        fault, alternatives, stream, simulation, settings.batch_size, run_dir, from_shell
    )
    kept = "What was done is in this error's result attribute."
    if run_dir is not None:
        kept = how_to_resume(run_dir, from_shell)
    if answer.gave_up:
        failure = f"The run cannot go on, as {answer.promise}. {failure}"
    elif settings.on_error == "stop":
        kept = f"{TO_GO_PAST}\n{kept}"
    misnamed = fault.failure.what.startswith(OTHER_NAMES) and not answer.spent
    error = ModelError(failure if misnamed else f"{failure}\n\n{rerun}\n{kept}")
    alternative, error.condition = place(fault, settings.across, settings.seed)
    error.alternative = None if fault.explored else alternative
    error.replication, error.result = fault.replication, result
    return error


def place(fault: Fault, across: Across, seed: int) -> tuple[int, int | None]:
    """The positions of its alternative, and of its condition if there are any."""
    if across.pooled:
        return fault.alternative, int(Order(across, seed).of(np.array([fault.replication]))[0][0])
    return divmod(fault.alternative, across.count) if across else (fault.alternative, None)


def what_failed(fault: Fault, alternatives: Alternatives, seed: int) -> str:
    first, _, details = fault.failure.what.partition("\n")
    i, condition = place(fault, alternatives.across, seed)
    if fault.explored is None:
        where = f"Replication {fault.replication} of alternative {i} ({alternatives.label(i)})"
    else:
        where = f"In the search, {alternatives.of_designs(fault.explored).label(0)}"
    if alternatives.conditions is not None and condition is not None:
        where += f" in condition {condition} ({alternatives.conditions.label(condition)})"
    headline = f"{where} failed: the model {first}."
    return "\n\n".join(filter(None, (headline, details, fault.failure.traceback)))


def in_brief(fault: Fault, alternatives: Alternatives, seed: int) -> str:
    """One line, with the exception's message in place of its traceback."""
    headline = what_failed(fault, alternatives, seed).partition("\n")[0]
    name = fault.failure.what.removeprefix("raised ")
    said = re.findall(rf"^(?:\S+\.)?{re.escape(name)}(: .*)", fault.failure.traceback, re.MULTILINE)
    return f"{headline[:-1]}{printable(said[-1])[:200].rstrip('.')}." if said else headline


def how_to_rerun(
    fault: Fault,
    alternatives: Alternatives,
    stream: int,
    simulation: Simulation,
    batch_size: int,
    run_dir: Path | str | None,
    from_shell: bool,
) -> str:
    lines = []
    if whole_row := simulation.row_parameter:
        lines.append(f"The parameter {whole_row!r} matches no column, so it got the whole row.")
    if simulation.draws_by_block:
        lines.append(
            "A vectorised model runs in blocks. To meet this one again in a debugger, repeat the "
            f"call with workers=0, seed={simulation.seed}, batch_size={batch_size}."
        )
        return "\n".join(lines)
    keywords = f"seed={simulation.seed}"
    keywords += ", crn=True" if simulation.common else ""
    keywords += "".join(f", objective={n!r}" for n in simulation.asked.required[:1] if n != UNNAMED)
    keywords += f", batch_means={simulation.batch_means}" if simulation.batch_means > 1 else ""
    stream = stream if fault.explored is None else EXPLORING
    keywords += f", stream={stream}" * (stream != fault.alternative or alternatives.searched)
    i, condition = place(fault, across := simulation.across, simulation.seed)
    keywords += ", conditions=conditions" * bool(across) + f", condition={condition}" * across.apart
    which, flag = (i, fault.replication), f" --condition {condition}" * across.apart
    lines.append("To rerun just that replication:")
    if run_dir is not None and from_shell and fault.explored is None:
        lines.append(f"  orchestrator rerun {quote(str(run_dir))} {which[0]} {which[1]}{flag}")
    rows = f"alternatives, {i}"
    if alternatives.searched:
        row = (
            alternatives[i]
            if fault.explored is None
            else alternatives.of_designs(fault.explored)[0]
        )
        rows = f"[{printable(repr(row))}], 0"
    number = int(simulation.seed_pool.seed_of(np.array([stream]), np.array([which[1]]))[0])
    remark = "  # by the number of its common seed" * (number != which[1])
    lines.append(f"  orchestrator.rerun(model, {rows}, {number}, {keywords}){remark}")
    return "\n".join(lines)


def could_learn(settings: Settings) -> str:
    return (
        f"The first stage alone takes {settings.k * settings.n0:,} replications. prior='learned' "
        "(--prior learned) learns from the columns, and usually needs far fewer."
    )
