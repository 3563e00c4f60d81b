"""Calling a user's model for a task's replications, in whichever process this is."""

import contextlib
import functools
import inspect
import itertools
import math
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stopping.across import Order
from stopping.arrays import Ints
from stopping.measures import UNNAMED
from workers.call import global_generators, outputs
from workers.call.batch_means import batch_means
from workers.call.cells import SCALARS, CellCopies, is_fixed
from workers.call.command import Command, CommandRunner
from workers.call.prints import Prints
from workers.call.simulation import Simulation, class_of
from workers.call.streams import OWN_GENERATOR, Streams, is_own_generator
from workers.call.tolerance import tolerate
from workers.designs import Designs
from workers.errors import ModelError
from workers.output_table import OutputTable
from workers.task import Batch, Failure, Rows, Task


class Runner:
    """Builds the model once, then runs tasks."""

    def __init__(self, simulation: Simulation, catcher: type[Prints] = Prints) -> None:
        self._simulation, self._catcher = simulation, catcher
        self._bound = simulation  # in a search, each task puts its own alternatives in this
        self._designs: Designs | None = None
        self._prints: Prints | None = None
        self._listening: Prints | None = None  # the same, during a task that keeps its prints
        self._streams = Streams(simulation.seed, simulation.common)
        self._order = Order(simulation.across, simulation.seed)
        self._by_attempt = {0: self._streams}
        self._offset, self._per_row = (
            0,
            1,
        )  # calls before these in their task, and in one of its rows
        self._lenient = False  # whether a block may have rows without an output
        self._global = not (simulation.takes_rng or simulation.takes_seed)
        self._program: CommandRunner | None = None
        self._copies = CellCopies()
        model = simulation.model
        self._watch = None
        if not self._global and not isinstance(model, Command):
            self._watch = global_generators.DrawWatch()
        self._changeable = not isinstance(model, Command) and _has_changeable_cells(simulation)
        if isinstance(model, Command):
            model = self._program = CommandRunner(model, simulation.timeout, self._heard)
        elif class_of(model) is not None:
            # So that every worker builds the same one. No replication has a seed this large.
            global_generators.seed_for_building(2**31 + simulation.seed % 2**31)
            try:
                model = model()
            except Exception as error:
                raise ModelError(f"Building the model failed.\n\n{own_traceback(error)}") from error
            held = [n for n, v in getattr(model, "__dict__", {}).items() if is_own_generator(v)]
            if held and self._global:
                raise ModelError(OWN_GENERATOR.format(held[0]))
        self._bare = _by_name(model, simulation.positional) if simulation.positional else model
        self._observer = simulation.observer and simulation.observer(simulation, self._bare)

    def close(self) -> None:
        self._copies.close()
        if self._prints is not None:
            self._prints.close()
        if self._program is not None:
            self._program.close()

    def run(self, task: Task) -> Batch:
        """The task's outputs. A failure is returned, with the outputs before it."""
        simulation, watch, observer = self._simulation, self._watch, self._observer
        if observer and task.original is not None:
            return observer.repeat(self._seeded, task)
        if simulation.across.finite:  # no case is run twice, so the generators are always seeded
            return self._observed(task)
        known = global_generators.count()
        if watch is not None:
            watch.begin()
        batch = self._observed(task)
        calls = max(len(batch.outputs) // (simulation.block or 1), 1) * simulation.batch_means
        unseeded = watch is not None and watch.must_repeat(batch.seconds / calls)
        if not unseeded and global_generators.count() == known:
            return batch
        return Batch(interrupted=True) if batch.interrupted else self._observed(task)

    def _observed(self, task: Task) -> Batch:
        if self._observer is None:
            return self._attempt(task, self._bare)
        return self._observer.run(self._attempt, task, seeded=self._global_seeder() is not None)

    def _seeded(self, task: Task, model: Callable[..., Any]) -> Batch:
        """With every global generator seeded, and no effect on whether later tasks are."""
        watch, known = self._watch, global_generators.count()
        self._watch = watch and global_generators.DrawWatch()
        try:
            batch = self._attempt(task, model)
            again = global_generators.count() != known and not batch.interrupted
            return self._attempt(task, model) if again else batch
        finally:
            self._watch = watch

    def _heard(self, text: str) -> None:
        if self._listening is not None:
            self._listening.write(text)

    def _attempt(self, task: Task, model: Callable[..., Any]) -> Batch:
        self._model, self._designs = model, task.designs
        self._simulation = self._bound.of_designs(task.designs) if task.designs else self._bound
        if task.keep_prints and self._prints is None:
            with contextlib.suppress(OSError):  # no room for a temporary file
                self._prints = self._catcher()
        prints = self._listening = self._prints if task.keep_prints else None
        if prints is None:
            return self._replicate(task)
        with prints.caught() as kept:
            batch = self._replicate(task)
        prints.assign(min(len(batch.outputs), int(task.count.sum()) - 1))  # of one that failed
        batch.prints = kept
        return batch

    def _replicate(self, task: Task) -> Batch:
        rows, block = Rows.of(task), self._simulation.block
        size = self._simulation.batch_means if task.original is None else 1
        self._lenient, self._per_row = task.on_error != "stop", 1 if block else size

        def run(calls: Rows, first: int, seconds: float = math.inf) -> Batch:
            call = functools.partial(
                self._call, time.perf_counter() + seconds, first * self._per_row
            )
            return (
                tolerate(call, calls, task, block, seconds)
                if self._lenient
                else call(calls, task.attempt, 0)
            )

        return (
            run(rows, 0, task.seconds)
            if size == 1
            else batch_means(run, rows, size, block, task.seconds)
        )

    def _call(self, deadline: float, before: int, rows: Rows, attempt: int, offset: int) -> Batch:
        began, simulation = time.perf_counter(), self._simulation
        if attempt not in self._by_attempt:
            self._by_attempt[attempt] = Streams.of_attempt(
                simulation.seed, simulation.common, attempt
            )
        self._streams, self._offset = self._by_attempt[attempt], before + offset
        done: list[Any] = []
        failure, interrupted = None, False
        try:
            (self._blocks if simulation.block else self._singles)(rows, deadline, done)
        except KeyboardInterrupt:
            interrupted = True
        except outputs.BadOutput as error:
            failure = Failure(error.offset, str(error))
        except BaseException as error:  # also sys.exit() in a model
            failure = Failure(0, f"raised {type(error).__name__}", own_traceback(error), error)
        finally:
            self._copies.take_back()
        table = OutputTable.joined(done) if simulation.block else _table_of(done)
        if failure:
            failure.offset += len(table)
            self._assign_prints(len(table))
        return Batch(table, time.perf_counter() - began, failure, interrupted)

    def _assign_prints(self, call: int) -> None:
        if self._listening is not None:
            self._listening.assign((self._offset + call) // self._per_row)

    def _singles(self, rows: Rows, deadline: float, done: list[Any]) -> None:
        model, clock, asked = self._model, time.perf_counter, self._simulation.asked
        calls, prints = self._arguments(rows), self._listening
        largest = outputs.LARGEST if asked.takes_a_number else 0.0
        for arguments in self._with_copies(calls) if self._changeable else calls:
            value = model(**arguments)
            # An ordinary float is spared the general way.
            if not (isinstance(value, float) and -largest < value < largest):
                value = asked.of_call(value)
            if prints is not None and prints.waiting():
                self._assign_prints(len(done))
            done.append(value)
            if clock() > deadline:
                break

    def _placed(self, rows: Rows) -> tuple[Ints, Ints, Ints, Ints]:
        """Each call's alternative and condition, and the two numbers of its random stream."""
        across, size = self._simulation.across, self._simulation.batch_means
        number = self._simulation.seed_pool.seed_of(rows.stream, rows.replication, size)
        at, met = np.divmod(rows.alternative, across.width)
        at = self._designs.at.searchsorted(at) if self._designs else at
        if across.pooled:
            met, number = self._order.streams(number, size)
        return at, met, rows.stream, number

    def _arguments(self, rows: Rows) -> Iterator[dict[str, Any]]:
        """Each call's arguments, with the random streams set for it."""
        simulation, streams = self._simulation, self._streams
        whole_row = simulation.copied or (simulation.row and simulation.row[0])
        # In chunks, so that a task that ends early has not paid for all of its rows.
        for low in range(0, len(rows), 4096):
            at, met, own, number = self._placed(rows[low : low + 4096])
            starts = np.flatnonzero(np.diff(at, prepend=-1) | np.diff(met, prepend=-1))
            counts = np.diff(starts, append=len(at)).tolist()
            resets: Iterator[Any] = itertools.repeat(None)
            seed_globals = self._global_seeder()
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
        simulation, copies, last = self._simulation, self._copies, None
        whole_row = simulation.copied or (simulation.row and simulation.row[0])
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

    def _blocks(self, rows: Rows, deadline: float, done: list[Any]) -> None:
        block, asked = self._simulation.block or 1, self._simulation.asked
        for low in range(0, len(rows), block):
            at, met, own, number = self._placed(rows[low : low + block])
            returned = self._model(**self._block_arguments(at, met, own, number))
            done.append(asked.of_block(returned, len(at), lenient=self._lenient))
            self._assign_prints(low)
            if time.perf_counter() > deadline:
                break

    def _block_arguments(self, at: Ints, met: Ints, own: Ints, number: Ints) -> dict[str, Any]:
        simulation, streams = self._simulation, self._streams
        self._copies.take_back()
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
        if seed_globals := self._global_seeder():
            seed_globals(int(streams.seeds(*streams.block(own, number))[0]))
        return arguments

    def _block_cells(self, columns: dict[str, NDArray[Any]], at: Ints) -> dict[str, NDArray[Any]]:
        cells = {name: column[at] for name, column in columns.items()}
        for name, column in cells.items() if self._changeable else ():
            if column.dtype.hasobject:
                cells[name] = np.fromiter(map(self._lend, column), object, len(column))
        return cells

    def _lend(self, cell: Any) -> Any:
        return cell if is_fixed(cell) else self._copies.maker(cell)()

    def _global_seeder(self) -> Callable[[int], None] | None:
        """What seeds the global generators before a call, if they need it."""
        if self._watch is not None:
            return self._watch.seed if self._watch.seeding else None
        return global_generators.seed_alone if self._program is None else None


def _table_of(calls: list[Any]) -> OutputTable:
    """From what each call gave: a number, or numbers by name."""
    with contextlib.suppress(TypeError):
        return OutputTable.of({UNNAMED: np.array(calls, float)} if calls else {}, len(calls))
    return OutputTable.of_calls([c if type(c) is dict else {UNNAMED: c} for c in calls])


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


def _by_name(model: Callable[..., Any], positional: dict[str, Any]) -> Callable[..., Any]:
    def call(**arguments: Any) -> Any:
        return model(*[arguments.pop(*item) for item in positional.items()], **arguments)

    call.__wrapped__ = model  # type: ignore[attr-defined]
    return call


def own_traceback(error: BaseException) -> str:
    """The traceback from the user's first frame on."""
    ours = (str(Path(inspect.getfile(Runner)).parents[1]), "<frozen importlib")
    frame = error.__traceback__
    while frame is not None and frame.tb_frame.f_code.co_filename.startswith(ours):
        frame = frame.tb_next
    return "".join(traceback.format_exception(type(error), error, frame)).rstrip()
