"""``select`` and ``start``: run a selection, waiting for it or in the background."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, Literal, ParamSpec

from numpy.typing import ArrayLike

from orchestrator.api.arguments import settings_for
from orchestrator.api.existing import with_data
from orchestrator.api.naming import Naming
from orchestrator.inputs.alternatives import Alternatives
from orchestrator.inputs.conditions import Conditions, under
from orchestrator.model.binding import bind
from orchestrator.model.checks import check_unread
from orchestrator.procedures.envelope import Envelope, PlainEnvelope
from orchestrator.result import Result
from orchestrator.run.background import Run, Wait
from orchestrator.run.display import Shown
from orchestrator.run.foreground import wait_for
from orchestrator.run.options import RunOptions
from orchestrator.run.session import Session
from orchestrator.store import places
from orchestrator.store.identity.manifest import Manifest
from orchestrator.study.settings import DEFAULT_BATCH_SIZE
from stopping.question import Constraint
from stopping.rules.budget import Budget
from stopping.validation import InputError, whole
from workers.errors import ModelError

_P = ParamSpec("_P")
_ALWAYS_LISTED = 64  # alternatives of a space, as a search would try about so many at its start


def select(
    model: Any,
    alternatives: Any,
    *,
    direction: Literal["minimize", "maximize"] | Mapping[str, str] | None = None,
    stop: Any,
    allocation: Any = "auto",
    n0: int = 10,
    batch_size: int | None = None,
    seed: int | None = None,
    crn: bool | str = False,
    target: Any = None,
    prior: Any = "reference",
    costs: ArrayLike | str | None = None,
    variances: ArrayLike | str | None = None,
    assume_normal: bool = False,
    constraints: Sequence[Constraint] = (),
    conditions: Conditions | None = None,
    data: Any = None,
    objective: str | None = None,
    batch_means: int = 1,
    on_error: Literal["stop", "exclude", "skip"] = "stop",
    workers: int | None = None,
    address: str | None = None,
    resources: Mapping[str, float] | None = None,
    grid: Literal["auto", "local", "workers"] = "auto",
    timeout: float | None = None,
    max_replications: int | None = None,
    max_seconds: float | None = None,
    run_dir: str | os.PathLike[str] | None = None,
    accept_model_change: bool = False,
    progress: Shown = True,
    audit: bool = True,
    concurrency: int | None = None,
) -> Result:
    """Simulate the alternatives until the rule ``stop`` is met, and select the best.

    Args:
        model: Runs one replication. It takes columns by name, and ``rng`` or ``seed``.
        alternatives: A DataFrame, a list of dicts, a list of any objects, a file's path, a
            dict of names to rows or objects, or a ``Space``.
        direction: Whether a smaller or a larger mean is better. A dict of two or three outputs or
            columns, each with its direction, asks for the set that spans their trade-off. Only
            ``Precision`` needs none.
        stop: A rule such as ``PGS(delta=0.5)``, a frequentist procedure, or your own.
        allocation: Who gets the next replications: a name, or your own.
        n0: Replications of every alternative in the first stage.
        batch_size: The smallest round; 8 by default. 1 is fully sequential.
        seed: With the inputs and settings, it decides the result. By default one is drawn.
        crn: Give replication j of every alternative the same random numbers.
        target: The best m alternatives (an int), ``Ranks``, "median" or "ranking".
        prior: "reference", "empirical", "learned", a ``Learned`` or a ``NormalGamma``.
        costs: Each alternative's cost of a replication, or the name of a column that has it.
        variances: Known variances or a column's name; with ``crn``, a covariance matrix.
        assume_normal: Take the outputs as normal, without the safeguard for skew and rare events.
        constraints: Limits on the means of outputs, or on columns, that the selection must meet.
            ``target``, ``variances`` and ``prior`` then apply to the objective.
        conditions: What you do not control, such as demand or a set of test items, and how the
            choice is to hold across it.
        data: Outputs that you already have, in a layout that ``analyze`` reads; or its result.
        objective: The output to select on, if the model returns a dict; under constraints it
            may be a column. Wherever an output's name may stand, so may a measure: "median(x)",
            "quantile(x, 0.9)", "tail_mean(x, 0.95)", "sd(x)" or "ratio(a, b)".
        batch_means: Make each replication the mean of this many calls, which is nearer to normal.
        on_error: When a replication fails: "stop" the run, "exclude" its alternative, or "skip"
            just that replication, which makes the means conditional on success.
        workers: How many; by default as many as fit. 0 runs in this process, without Ray.
        address: The Ray cluster to join: "auto" or HOST:PORT. By default a private one starts.
        resources: What one replication needs, such as ``{"CPU": 2, "GPU": 1}``.
        grid: Where exact checks are computed; "auto" uses the workers where that pays.
        timeout: Seconds after which a replication counts as hung, and is ended and tried again.
        max_replications: Stop here, without a guarantee.
        max_seconds: Stop after simulating this long in this call, without a guarantee.
        run_dir: Store the run here. The same call again resumes it, also with other alternatives.
        accept_model_change: Resume although the model's source has changed.
        progress: Show progress on stderr; or a function, which is given a status twice a second
            and at the end.
        audit: Run a few replications again, to see that each depends on its arguments alone. If
            one takes in the results of others, the guarantee is withdrawn.
        concurrency: Calls of an ``async def`` model under way at once on each worker; 1 by default.

    Raises:
        InputError: Before any simulation, if something given cannot be used.
        ModelError: If a replication fails; under another ``on_error``, if nearly all do.
        RunError: If the cluster or the disk does.
        KeyboardInterrupt: After Ctrl-C or SIGTERM, once the run is saved.
    """
    return _carry_out(locals(), wait_for)


def _starting(like: Callable[_P, Result]) -> Callable[_P, Run]:
    signature = inspect.signature(like)

    def start(*given: _P.args, **named: _P.kwargs) -> Run:
        """Begin ``select`` with these arguments, and return without waiting for its end.

        What ``select`` refuses before simulating is raised here. No progress is shown by default.
        """
        (arguments := signature.bind(*given, **named)).apply_defaults()
        return Run(partial(_carry_out, arguments.arguments))

    quiet = [
        p.replace(default=False) if n == "progress" else p for n, p in signature.parameters.items()
    ]
    signature = signature.replace(parameters=quiet, return_annotation=Run)
    start.__signature__, start.__qualname__ = signature, "start"  # type: ignore[attr-defined]
    return start


start = _starting(select)


def _carry_out(given: Mapping[str, Any], wait: Wait) -> Result:
    """``given`` has all of ``select``'s arguments."""
    options = RunOptions(**{each.name: given[each.name] for each in fields(RunOptions)})
    table = under(Alternatives.of(given["alternatives"], may_search=True), given["conditions"])
    folder = None if given["run_dir"] is None else places.to_write(given["run_dir"])
    earlier = Manifest.read(folder.as_stored()) if folder else None
    table = _to_run(table, given["stop"], given["n0"], earlier)
    arguments = _continued(given, earlier)
    # Alternatives join a race for what its outputs show, so their bands need seeds of their own.
    if table.searched and isinstance(arguments["stop"], Envelope):
        arguments["crn"] = False
    if open_size := arguments["batch_size"] is None:
        arguments["batch_size"] = DEFAULT_BATCH_SIZE
    # A run of format 1 that ended before it saw its cluster has no batch_size yet.
    old_format = earlier is not None and earlier.started_in_format == 1
    naming = Naming(earlier.output_names() if earlier else ())
    while True:
        try:
            settings = settings_for(table, arguments, naming.named)
            binding = bind(
                given["model"],
                table,
                seed=settings.seed,
                crn=arguments["crn"],
                seed_pool=settings.seed_pool,
                asked=naming.asked(settings),
                batch_means=settings.batch_means,
                timeout=options.timeout,
                concurrency=options.concurrency,
            )
            named = [given[name] for name in ("costs", "variances") if isinstance(given[name], str)]
            check_unread(binding, [*settings.columns, *named])
            by_block = binding.simulation.draws_by_block
            settings = with_data(settings, given["data"], table, binding)
            session = Session(
                binding,
                settings,
                options,
                folder,
                derive_batch_size=open_size and (by_block or old_format),
                accept_model_change=given["accept_model_change"],
            )
            return wait(session, given["progress"])
        except (InputError, ModelError) as error:
            done = getattr(error, "result", None)
            under_way = bool(done and done.replications > settings.existing)
            if not naming.reconsider(error, has_outputs=under_way):
                raise


def _continued(given: Mapping[str, Any], earlier: Manifest | None) -> dict[str, Any]:
    """The arguments, with what a stored run has settled."""
    arguments, stop = dict(given), given["stop"]
    if earlier is None:
        return arguments
    if type(stop) is Envelope and earlier.settings["stop"].get("type") == "PlainEnvelope":
        arguments["stop"] = PlainEnvelope(**vars(stop))
    for name in ("seed", "batch_size"):
        arguments[name] = earlier.settings[name] if given[name] is None else given[name]
    if earlier.folder.journal_length():
        arguments["seed_pool"] = earlier.settings["seed_pool"]
    return arguments


def _to_run(table: Alternatives, stop: Any, n0: Any, earlier: Manifest | None) -> Alternatives:
    """A space that could be listed is searched if its first stage would take half of a budget."""
    if table.space is None or table.searched or len(table) <= _ALWAYS_LISTED:
        return table
    if earlier is not None and earlier.folder.journal_length():
        searched = "searched" in earlier.settings
    else:
        first = table.samples * whole("n0", n0, 1)
        searched = isinstance(stop, Budget) and 2 * first > stop.replications
    if not searched:
        return table
    examples = Alternatives.to_search(table.space)
    return replace(table, frame=examples.frame, designs=examples.designs)
