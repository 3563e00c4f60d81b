"""Matching a model's parameters to the alternatives' columns."""

import difflib
import reprlib
import sys
import warnings
from dataclasses import dataclass
from functools import cached_property
from inspect import Parameter
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from orchestrator.inputs.alternatives import OBJECTS, Alternatives, loose, objects, plain
from orchestrator.inputs.conditions import CONDITION
from orchestrator.model import cell_types
from orchestrator.model.dependencies import Dependencies
from orchestrator.model.description import STREAMS, Model
from stopping.seed_pool import SeedPool
from stopping.validation import InputError, positive
from workers.call.command import COUNT
from workers.call.outputs import Asked
from workers.call.simulation import Simulation

_MISLEADING = (
    "The column {!r} has the text {!r}, which Python takes as true. Give it a parameter annotated "
    "with the type that you mean, such as bool, int | None or str."
)
_UNMET = (
    "The conditions would never reach the model. Their columns are {}, and its parameters are {}. "
    "Name a parameter as a column; or give it one more, without a default, for the whole condition."
)


@dataclass(frozen=True, eq=False)
class Binding:
    """A model joined to its alternatives, and what a worker needs to call it."""

    model: Model
    alternatives: Alternatives
    simulation: Simulation
    whole_conditions: bool = False  # whether the model gets all of a condition in one argument

    @cached_property
    def dependencies(self) -> Dependencies:
        """Of the model, and of the cells that it is given."""
        return Dependencies(*self.simulation.user_objects)

    @property
    def takes_whole_rows(self) -> bool:
        return self.simulation.row_parameter is not None

    def columns_read(self, names: list[str], *, of_conditions: bool = False) -> list[str]:
        """Those of these columns that the model would be given."""
        wanted = set(map(loose, self.model.wanted))
        read = [name for name in names if loose(name) in wanted]
        whole = self.whole_conditions if of_conditions else self.takes_whole_rows
        return names if whole or not read or self.model.takes_rest else read


def bind(
    given: Any,
    alternatives: Alternatives,
    *,
    seed: int,
    crn: object = False,
    seed_pool: int = 1,
    asked: Asked | None = None,
    batch_means: int = 1,
    timeout: float | None = None,
    concurrency: int | None = None,
) -> Binding:
    """Raises ``InputError`` if the model could not be called with these alternatives.

    A parameter takes the column of its name. A table that has none for the model goes whole to a
    parameter that is left over: the alternative to the first, and the condition to the second.
    """
    model, conditions = Model(given), alternatives.conditions
    parameters, block = model.parameters, model.block
    names, beside = _names(alternatives), _names(conditions)
    for stream in STREAMS:
        if stream in parameters and stream in (*names, *beside):
            raise InputError(
                f"{stream!r} is both a column and the parameter that gets each replication's "
                "random numbers. Rename the column."
            )

    both = _match(model.wanted, [*names, *beside])
    if model.takes_rest:
        both |= {name: name for name in (*names, *beside) if name not in both.values()}
    matched, met = ({p: n for p, n in both.items() if n in own} for own in (names, beside))
    left = [n for n in model.wanted if n not in both and parameters[n].default is Parameter.empty]
    of_conditions, in_row = {}, {}
    if conditions is not None and met:
        of_conditions = _columns(model, conditions, met)
    elif conditions is not None and len(left) == 1 + (not matched):
        left.remove(parameter := CONDITION if CONDITION in left else left[-1])
        of_conditions = {parameter: _whole_conditions(model, conditions, parameter)}
    elif conditions is not None and len(left) == 1 and names and beside:
        in_row = {name: _fitted(model, conditions, name, None) for name in beside}
    elif conditions is not None and len(left) < 2:
        raise InputError(_UNMET.format(beside or "none, as they are a list", model.wanted))
    whole_row = len(left) == 1 and not matched and (not names or _takes_a_row(model, left[0]))
    if left and not whole_row:
        raise InputError(_unmatched(left, [*names, *beside], model.command is not None))
    row, copied = None, None
    columns = _columns(model, alternatives, matched, whole_row=whole_row)
    if whole_row and not alternatives.is_table:
        columns[left[0]] = _fitted(model, alternatives, OBJECTS, parameters[left[0]])
    elif whole_row:
        cells = {name: _fitted(model, alternatives, name, None) for name in names}
        if alternatives.dicts is not None and block is None and not in_row:
            copied = left[0]
            columns[copied] = objects(alternatives.dicts)
        else:
            row = left[0], cells
    if block and crn and ("rng" in parameters or "seed" not in parameters):
        raise InputError(
            "A vectorised model draws one stream for a whole block, so its rows cannot share "
            "random numbers. Take seed (an array, one per row) in place of rng, or leave crn out."
        )
    simulation = Simulation(
        model=model.function,
        seed=seed,
        columns=columns,
        fed_by=matched,
        row=row,
        copied=copied,
        across=alternatives.across,
        conditions=of_conditions,
        in_row=in_row,
        sparse=any(_lists_changes(model, table) for table in (alternatives, conditions)),
        positional={n: p.default for n, p in parameters.items() if p.kind is p.POSITIONAL_ONLY},
        takes_rng="rng" in parameters,
        takes_seed="seed" in parameters,
        common=bool(crn),
        seed_pool=SeedPool(seed_pool),
        asked=asked or Asked(),
        batch_means=batch_means,
        block=block,
        timeout=None if timeout is None else positive("timeout", timeout),
        concurrency=model.concurrency(concurrency),
        declared=model.declared,
        # A plain model that uses Ray may be fetching them itself.
        fetches=bool(model.declared.form) or not _uses_ray(model),
    )
    _check_program(simulation, [*names, *beside])
    return Binding(model, alternatives, simulation, whole_conditions=not met)


def _uses_ray(model: Model) -> bool:
    if "ray" not in sys.modules:
        return False
    found = Dependencies(model.function)
    return found.mentions({"ray", "remote"}) or "ray._private.worker" in found.libraries


def _check_program(simulation: Simulation, columns: list[str]) -> None:
    """Refuse ``per_call`` where the replications of one start could not be used in a row."""
    if (program := simulation.program) is None or "per_call" not in program.options:
        return
    if COUNT in program.names and COUNT in map(loose, columns):
        raise InputError("{count} stands for per_call, but is a column too. Rename the column.")
    if program.rows > 1 and simulation.across.pooled:
        raise InputError(
            f"You cannot combine per_call with across={simulation.across.meaning!r}: each "
            "replication meets another condition, while a start has one. Leave per_call out, or "
            "have the program go through the conditions itself."
        )
    if program.rows > 1 and simulation.seed_pool:
        raise InputError(
            "You cannot combine per_call with prior='learned' and crn: that prior picks a seed for "
            "each replication, while a start has one. Leave one of the three out."
        )


def _names(table: Alternatives | None) -> list[str]:
    return list(table.frame.columns) if table is not None and table.is_table else []


def _takes_a_row(model: Model, parameter: str) -> bool:
    declared = cell_types.declared(model.function, model.parameters[parameter])
    return model.command is None and not cell_types.is_scalar(declared)


def _columns(
    model: Model, table: Alternatives, matched: dict[str, str], *, whole_row: bool = False
) -> dict[str, NDArray[Any]]:
    """The cells of each parameter that has a column."""
    # A named scenario lists what it changes, and leaves the rest to the model's defaults.
    changes, columns = _lists_changes(model, table), {}
    for name, column in matched.items():
        parameter, cells = model.parameters.get(name), None
        optional = parameter is None or parameter.default is not Parameter.empty
        if changes and optional and table.first_empty(column) is not None:
            cells = _with_gaps(table, column)
        else:
            _check_filled(table, column)
        columns[name] = _fitted(model, table, column, parameter, cells)
    if changes and not whole_row:
        _refuse_ignored(
            table, [n for n in _names(table) if n not in matched.values()], model.wanted
        )
    return columns


def _lists_changes(model: Model, table: Alternatives | None) -> bool:
    named = table is not None and table.names is not None
    return named and not model.block and model.command is None


def _whole_conditions(model: Model, conditions: Alternatives, parameter: str) -> NDArray[Any]:
    """Each as one argument: the object itself, or a dict of its row."""
    if not conditions.is_table:
        return _fitted(model, conditions, OBJECTS, model.parameters[parameter])
    names = _names(conditions)
    if model.block or not _takes_a_row(model, parameter):
        raise InputError(_unmatched([parameter], names, model.command is not None))
    rows = zip(*(_fitted(model, conditions, name, None).tolist() for name in names), strict=True)
    return objects(conditions.dicts or [dict(zip(names, row, strict=True)) for row in rows])


def _match(parameters: list[str], names: list[str]) -> dict[str, str]:
    """The column of each parameter: exactly, or else ignoring case and spaces."""
    matched = {parameter: parameter for parameter in parameters if parameter in names}
    open_parameters = [parameter for parameter in parameters if parameter not in matched]
    open_names = [name for name in names if name not in matched]
    for parameter in open_parameters:
        found = [name for name in open_names if loose(name) == loose(parameter)]
        rivals = [other for other in open_parameters if loose(other) == loose(parameter)]
        if len(found) > 1 or (found and len(rivals) > 1):
            raise InputError(
                f"It is unclear how the columns {found} go with the parameters {rivals}. "
                "Spell the columns exactly as the parameters are."
            )
        if found:
            matched[parameter] = found[0]
    return matched


def _unmatched(left: list[str], names: list[str], is_command: bool) -> str:
    if not names:
        return (
            f"The model has the parameters {left}, but the alternatives have no columns to fill "
            "them from. Give a table or a list of dicts, or take each alternative as one "
            "parameter. Random numbers come only through a parameter named rng or seed."
        )
    close = difflib.get_close_matches(left[0], [*names, *STREAMS], n=1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    other = (
        f"write {{{{{left[0]}}}}} for plain braces"
        if is_command
        else "give the parameter a default"
    )
    return (
        f"The model's parameter {left[0]!r} matches no column; the columns are {names}.{guess} "
        f"Rename one of the two, or {other}."
    )


def _with_gaps(alternatives: Alternatives, name: str) -> Any:
    """A column's cells, with ``...`` where a row lacks the key."""
    return objects([... if cell is pd.NA else plain(cell) for cell in alternatives.frame[name]])


def _refuse_ignored(alternatives: Alternatives, unused: list[str], parameters: list[str]) -> None:
    """A misspelt change would silently simulate the defaults under another name."""
    for name in unused:
        if alternatives.first_empty(name) is not None:
            position = int(alternatives.frame[name].notna().argmax())
            raise InputError(
                f"The alternative {alternatives.label(position)!r} sets {name!r}, which the model "
                f"does not take; its parameters are {parameters}. Correct the key; or, if it is "
                "only a remark, give it in every alternative."
            )


def _check_filled(alternatives: Alternatives, name: str) -> None:
    position = alternatives.first_empty(name)
    if position is not None:
        raise InputError(
            f"The column {name!r} is empty in {_row(alternatives, position)}, and the model needs "
            "it. Fill it in or drop the row."
        )


def _fitted(
    model: Model,
    alternatives: Alternatives,
    name: str,
    to: Parameter | None,
    cells: NDArray[Any] | None = None,
) -> NDArray[Any]:
    """A column's cells as the model gets them. ``to`` is their own parameter, if any."""
    cells = alternatives.cells(name) if cells is None else cells
    kinds = () if to is None else cell_types.declared(model.function, to)
    try:
        cells = cell_types.fitted(cells, kinds)
    except cell_types.Unfit as unfit:
        cell = reprlib.repr(plain(cells[unfit.position]))
        if alternatives.searched:
            raise InputError(
                f"The factor {name!r} has values such as {cell}, {unfit.why}. Change the factor, "
                "or the parameter's type."
            ) from None
        raise InputError(
            f"The column {name!r} has {cell} in {_row(alternatives, unfit.position)}, "
            f"{unfit.why}. Correct the cell or drop the row."
        ) from None
    text = cell_types.misleading(cells, kinds, to and to.default)
    if text is not None and model.command is None:
        warnings.warn(_MISLEADING.format(name, text), stacklevel=4)
    return cells


def _row(alternatives: Alternatives, position: int) -> str:
    from orchestrator.tables.files.reading import row_number

    if alternatives.searched:
        return "the space"
    of_file = " of the file" if "rows" in alternatives.frame.attrs else ""
    return (
        f"row {row_number(alternatives.frame, position)}{of_file} ({alternatives.label(position)})"
    )
