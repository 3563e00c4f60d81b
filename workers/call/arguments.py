"""Build the arguments of each call of a model: its cells and its random streams."""

import copy
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stopping.across import Order
from stopping.arrays import Ints
from workers.call import global_generators
from workers.call.cells import SCALARS, CellCopies, is_fixed
from workers.call.command import PLACE
from workers.call.simulation import Simulation
from workers.call.streams import Streams
from workers.designs import Designs
from workers.task import Rows


class Arguments:
    """Makes them for one call at a time. Call ``use`` and ``begin`` first."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = self._bound = simulation
        self._designs: Designs | None = None
        self._streams = Streams(simulation.seed, simulation.common)
        self._by_attempt = {0: self._streams}
        self._order = Order(simulation.across, simulation.seed)
        self._changeable = simulation.program is None and _has_changeable_cells(simulation)
        self.copies = CellCopies(fetching=simulation.fetches)
        self.watch = None  # of a model that has random numbers of its own
        if simulation.program is None and (simulation.takes_rng or simulation.takes_seed):
            self.watch = global_generators.DrawWatch()

    def twin(self) -> "Arguments":
        """Another with streams and copies of its own."""
        twin = copy.copy(self)
        twin._streams = Streams(self._bound.seed, self._bound.common)
        twin._by_attempt, twin.copies = {0: twin._streams}, self.copies.twin()
        twin.watch = self.watch and global_generators.DrawWatch()
        return twin

    def use(self, designs: Designs | None) -> None:
        """In a search, each task has its own alternatives."""
        self._designs = designs
        self._simulation = self._bound.of_designs(designs) if designs else self._bound

    def begin(self, attempt: int) -> None:
        """Each attempt at a replication has other streams."""
        if attempt not in self._by_attempt:
            seed, common = self._bound.seed, self._bound.common
            self._by_attempt[attempt] = Streams.of_attempt(seed, common, attempt)
        self._streams = self._by_attempt[attempt]

    def singles(self, rows: Rows) -> Iterator[dict[str, Any]]:
        """Each call's arguments, with the random streams set for it."""
        if self._bound.program is not None:
            return self._for_program(rows, self._bound.program.rows)
        return self._with_copies(self._singles(rows)) if self._changeable else self._singles(rows)

    def block(self, rows: Rows) -> dict[str, Any]:
        """Those of a vectorised model's call."""
        simulation, streams = self._simulation, self._streams
        at, met, own, number = self._placed(rows)
        self.copies.take_back()
        arguments: dict[str, Any] = self._block_cells(simulation.columns, at)
        arguments |= self._block_cells(simulation.conditions, met)
        if simulation.row is not None:
            name, table = simulation.row
            arguments[name] = self._block_cells(table, at)
            arguments[name] |= self._block_cells(simulation.in_row, met)
        if simulation.takes_seed:
            arguments["seed"] = streams.seeds(own, number)
        if simulation.takes_rng:
            next(streams.visit(*streams.block(own, number)))
            arguments["rng"] = streams.rng
        if seed_globals := self.global_seeder():
            seed_globals(int(streams.seeds(*streams.block(own, number))[0]))
        return arguments

    def _placed(self, rows: Rows) -> tuple[Ints, Ints, Ints, Ints]:
        """Each call's alternative and condition, and the two numbers of its random stream."""
        across, size = self._simulation.across, self._simulation.batch_means
        number = self._simulation.seed_pool.seed_of(rows.stream, rows.replication, size)
        at, met = np.divmod(rows.alternative, across.width)
        at = self._designs.at.searchsorted(at) if self._designs else at
        if across.pooled:
            met, number = self._order.streams(number, size)
        return at, met, rows.stream, number

    def _for_program(self, rows: Rows, per_call: int) -> Iterator[dict[str, Any]]:
        """A start makes ``per_call`` replications in a row, from one seed."""
        for low in range(0, len(rows), 4096):
            at, met, own, number = self._placed(rows[low : low + 4096])
            start, row = np.divmod(number, per_call)
            seeds = self._streams.seeds(own, start)
            places = zip(*(each.tolist() for each in (at, met, seeds, row)), strict=True)
            for cells, place in zip(self._cells(at, met), places, strict=True):
                seed = {"seed": place[2]} if self._bound.takes_seed else {}
                yield cells | seed | {PLACE: place}

    def _singles(self, rows: Rows) -> Iterator[dict[str, Any]]:
        simulation, streams = self._simulation, self._streams
        whole_row = simulation.row_parameter
        # In chunks, so that a task that ends early has not paid for all of its rows.
        for low in range(0, len(rows), 4096):
            at, met, own, number = self._placed(rows[low : low + 4096])
            changes = np.flatnonzero((at[1:] != at[:-1]) | (met[1:] != met[:-1])) + 1
            edges = np.concatenate(([0], changes, [len(at)]))
            starts, counts = edges[:-1], (edges[1:] - edges[:-1]).tolist()
            resets: Iterator[Any] = itertools.repeat(None)
            seed_globals = self.global_seeder()
            seeds = (
                streams.seeds(own, number).tolist() if seed_globals or simulation.takes_seed else []
            )
            if simulation.takes_rng:
                resets = streams.visit(own, number)
            if seed_globals:
                resets = zip(resets, map(seed_globals, seeds), strict=False)
            next_seed = iter(seeds).__next__ if simulation.takes_seed else None
            for arguments, count in zip(self._cells(at[starts], met[starts]), counts, strict=True):
                row = arguments[whole_row] if whole_row else {}
                for _ in itertools.islice(resets, count):
                    if next_seed:
                        arguments["seed"] = next_seed()
                    if whole_row:
                        arguments[whole_row] = dict(row)  # a copy, which the model may change
                    yield arguments

    def _with_copies(self, calls: Iterator[dict[str, Any]]) -> Iterator[dict[str, Any]]:
        """The same calls, each with its own copies of the cells that the model could change."""
        simulation, copies, last = self._simulation, self.copies, None
        whole_row = simulation.row_parameter
        for arguments in calls:
            if copies.lent:
                copies.take_back()
            cells = arguments[whole_row] if whole_row else arguments
            if arguments is not last:  # another alternative, so these are still the originals
                last, names = arguments, cells if whole_row else simulation.columns.keys() & cells
                makers = [(n, copies.maker(cells[n])) for n in names if not is_fixed(cells[n])]
                beside = ((n, arguments.get(n)) for n in simulation.conditions)
                others = [(n, copies.maker(cell)) for n, cell in beside if not is_fixed(cell)]
            for name, make in makers:
                cells[name] = make()
            for name, make in others:
                arguments[name] = make()
            yield arguments

    def _cells(self, at: Ints, met: Ints) -> Iterator[dict[str, Any]]:
        """The arguments that an alternative's replications in one condition have in common."""
        simulation = self._simulation
        cells = _listed(simulation.columns, at) | _listed(simulation.conditions, met)
        if simulation.row is not None:
            name, table = simulation.row
            cells[name] = list(_records(_listed(table, at) | _listed(simulation.in_row, met)))
        if simulation.takes_rng:
            cells["rng"] = [self._streams.rng] * len(at)
        if simulation.sparse:
            return ({n: v for n, v in row.items() if v is not ...} for row in _records(cells))
        return _records(cells) if cells else ({} for _ in at)

    def _block_cells(self, columns: dict[str, NDArray[Any]], at: Ints) -> dict[str, NDArray[Any]]:
        cells = {name: column[at] for name, column in columns.items()}
        for name, column in cells.items() if self._changeable else ():
            if column.dtype.hasobject:
                cells[name] = np.fromiter(map(self._lend, column), object, len(column))
        return cells

    def _lend(self, cell: Any) -> Any:
        return cell if is_fixed(cell) else self.copies.maker(cell)()

    def global_seeder(self) -> Callable[[int], None] | None:
        """What seeds the global generators before a call, if they need it."""
        if self.watch is not None:
            return self.watch.seed if self.watch.seeding else None
        return global_generators.seed_alone if self._bound.program is None else None


def _has_changeable_cells(simulation: Simulation) -> bool:
    for name, column in simulation.every_column:
        if column.dtype.hasobject:
            cells = column.tolist()
            if name == simulation.copied:
                cells = [cell for row in cells for cell in row.values()]
            if not set(map(type, cells)) <= SCALARS and not all(map(is_fixed, cells)):
                return True
    return False


def _listed(columns: dict[str, NDArray[Any]], at: Ints) -> dict[str, list[Any]]:
    return {name: column[at].tolist() for name, column in columns.items()}


def _records(columns: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    rows = zip(*columns.values(), strict=True)
    return map(dict, map(zip, itertools.repeat(list(columns)), rows))
