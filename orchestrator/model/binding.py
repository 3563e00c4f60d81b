"""Matching a model's parameters to the alternatives' columns."""

import difflib
import functools
import re
import reprlib
import warnings
from dataclasses import dataclass
from functools import cached_property
from inspect import Parameter
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from orchestrator.inputs.alternatives import OBJECTS, Alternatives, objects, plain
from orchestrator.model import cell_types
from orchestrator.model.dependencies import Dependencies
from orchestrator.model.description import STREAMS, Model
from stopping.validation import InputError, positive
from workers.call.outputs import Asked
from workers.call.simulation import Simulation

_MISLEADING = (
    "The column {!r} has the text {!r}, which Python takes as true. Give it a parameter annotated "
    "with the type that you mean, such as bool, int | None or str."
)


@dataclass(frozen=True, eq=False)
class Binding:
    """A model joined to its alternatives, and what a worker needs to call it."""

    model: Model
    alternatives: Alternatives
    simulation: Simulation

    @cached_property
    def dependencies(self) -> Dependencies:
        """Of the model, and of the cells that it is given."""
        return Dependencies(*self.simulation.user_objects)

    @property
    def takes_whole_rows(self) -> bool:
        return self.simulation.row is not None or self.simulation.copied is not None

    def columns_read(self, names: list[str]) -> list[str]:
        """Those of these columns that the model would be given."""
        wanted = set(map(loose, self.model.wanted))
        read = [name for name in names if loose(name) in wanted]
        return names if self.takes_whole_rows or not read or self.model.takes_rest else read


def bind(
    given: Any,
    alternatives: Alternatives,
    *,
    seed: int,
    crn: object = False,
    asked: Asked | None = None,
    batch_means: int = 1,
    timeout: float | None = None,
) -> Binding:
    """Raises ``InputError`` if the model could not be called with these alternatives."""
    model = Model(given)
    parameters, wanted, block = model.parameters, model.wanted, model.block
    names = list(alternatives.frame.columns) if alternatives.is_table else []
    for stream in STREAMS:
        if stream in parameters and stream in names:
            raise InputError(
                f"{stream!r} is both a column and the parameter that gets each replication's "
                "random numbers. Rename the column."
            )

    matched = _match(wanted, names)
    if model.takes_rest:
        matched |= {name: name for name in names if name not in matched.values()}
    left = [n for n in wanted if n not in matched and parameters[n].default is Parameter.empty]
    whole_row = len(left) == 1 and not matched
    if whole_row and names:
        takes_a_cell = cell_types.is_scalar(
            cell_types.declared(model.function, parameters[left[0]])
        )
        whole_row = not (takes_a_cell or model.command is not None)
    if left and not whole_row:
        raise InputError(_unmatched(left, names, model.command is not None))
    row, copied = None, None
    columns = {parameter: alternatives.cells(name) for parameter, name in matched.items()}
    # A named scenario lists what it changes, and leaves the rest to the model's defaults.
    changes = alternatives.names is not None and not (block or model.command is not None)
    sparse, fit = False, functools.partial(_fitted, model, alternatives)
    for parameter, name in matched.items():
        optional = (
            parameter not in parameters or parameters[parameter].default is not Parameter.empty
        )
        if changes and optional and alternatives.first_empty(name) is not None:
            sparse, columns[parameter] = True, _with_gaps(alternatives, name)
        else:
            _check_filled(alternatives, name)
        columns[parameter] = fit(name, columns[parameter], parameters.get(parameter))
    if changes and not whole_row:
        _refuse_ignored(
            alternatives, [name for name in names if name not in matched.values()], wanted
        )
    if whole_row and not alternatives.is_table:
        columns[left[0]] = fit(OBJECTS, alternatives.cells(OBJECTS), parameters[left[0]])
    elif whole_row:
        cells = {name: fit(name, alternatives.cells(name), None) for name in names}
        if alternatives.dicts is not None and block is None:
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
        row=row,
        copied=copied,
        sparse=sparse,
        positional={n: p.default for n, p in parameters.items() if p.kind is p.POSITIONAL_ONLY},
        takes_rng="rng" in parameters,
        takes_seed="seed" in parameters,
        common=bool(crn),
        asked=asked or Asked(),
        batch_means=batch_means,
        block=block,
        timeout=None if timeout is None else positive("timeout", timeout),
        remote=model.remote,
    )
    return Binding(model, alternatives, simulation)


def loose(name: str) -> str:
    """A name less case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", name).casefold()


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
    return (
        f"The model's parameter {left[0]!r} matches no column; the columns are {names}.{guess} "
        f"Rename one of the two{'' if is_command else ', or give the parameter a default'}."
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
    model: Model, alternatives: Alternatives, name: str, cells: NDArray[Any], to: Parameter | None
) -> NDArray[Any]:
    """A column's cells as the model gets them. ``to`` is their own parameter, if any."""
    kinds = () if to is None else cell_types.declared(model.function, to)
    try:
        cells = cell_types.fitted(cells, kinds)
    except cell_types.Unfit as unfit:
        cell = reprlib.repr(plain(cells[unfit.position]))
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

    of_file = " of the file" if "rows" in alternatives.frame.attrs else ""
    return (
        f"row {row_number(alternatives.frame, position)}{of_file} ({alternatives.label(position)})"
    )
