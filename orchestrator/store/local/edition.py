"""Map the journal's records to a run's current alternatives, after these have changed."""

import functools
import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.store.local.files import read_bytes
from stopping.across import Across, Order
from stopping.arrays import Ints
from stopping.measures import UNNAMED

_FARTHEST = 1_000_000  # a stored visit that a new order puts later than this is not looked up


@dataclass(frozen=True, eq=False)
class Edition:
    """The journal knows an alternative by the number of its stream, which it keeps for good.

    In a run's first edition, that number is its position.
    """

    number: int = 0
    streams: Ints | None = None  # by position
    issued: int = 0  # streams in all editions
    retried: int = 0  # failures with a lower ``stamp`` no longer count
    first_output: str = UNNAMED  # the one that a record of format 1 or 2 does not name
    # If conditions are pooled and have changed: each of their orders, the present one last.
    orders: tuple[Order, ...] = ()
    kind: str = "outputs"  # of its records of outputs; in a search, "explored" and then "raced"

    @classmethod
    def of(cls, settings: dict[str, Any], folder: Path) -> "Edition":
        """From the settings in run.json."""
        first = cls(
            retried=settings.get("retried", 0),
            first_output=settings.get("output") or UNNAMED,
            kind="raced" if settings.get("searched") else "outputs",
        )
        if (stored := settings.get("edition")) is None:
            return first
        streams = stored_array(stored["streams"], folder)
        earlier = stored.get("orders", [])
        orders = tuple(
            Order(_across(each, folder), settings["seed"])
            for each in ([*earlier, settings["across"]] if earlier else ())
        )
        number, issued = stored["number"], stored["issued"]
        return replace(first, number=number, streams=streams, issued=issued, orders=orders)

    @property
    def explored(self) -> "Edition":
        """The same for the outputs that steered a search."""
        return replace(self, kind="explored")

    @property
    def raced(self) -> "Edition":
        """The same for the outputs of its race."""
        return replace(self, kind="raced")

    @property
    def order(self) -> int:
        """The number of the present order of the conditions."""
        return max(len(self.orders) - 1, 0)

    def renumbered(self, replication: Ints, order: int) -> Ints:
        """Replications under an earlier order, as the present one numbers them; -1 for none."""
        now = self.orders[-1]
        return now.replication(*self.orders[order].of(replication), max(_FARTHEST, len(now)))

    @property
    def stamp(self) -> int:
        """What a failure is stored with."""
        return max(self.number, self.retried)

    @property
    def lacks_some(self) -> bool:
        """Whether an earlier edition had an alternative that this one has not."""
        return self.streams is not None and len(self.streams) < self.issued

    def stream_of(self, alternative: Ints) -> Ints:
        return alternative if self.streams is None else self.streams[alternative]

    def position_of(self, stream: Ints) -> Ints:
        """-1 for an alternative that has been removed."""
        if self.streams is None:
            return stream
        # A call that runs meanwhile may have issued more.
        positions: Ints = self._positions[np.minimum(stream, self.issued)]
        return positions

    @functools.cached_property
    def _positions(self) -> Ints:
        assert self.streams is not None
        positions = np.full(self.issued + 1, -1)
        positions[self.streams] = np.arange(len(self.streams))
        return positions


def _across(data: dict[str, Any], folder: Path) -> Across:
    weights = data["weights"] and stored_array(data["weights"], folder)
    return Across(data["meaning"], data["count"], weights)


def stored_array(data: dict[str, str], folder: Path) -> Any:
    """What ``{"array": DIGEST}`` stands for."""
    content = read_bytes(folder / Path(f"{data['array']}.npy").name, data["array"])
    return np.load(io.BytesIO(content), allow_pickle=False)
