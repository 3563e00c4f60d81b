"""Lock a run in a bucket for one writer, with a lease, and tell whether that writer is alive.

pyarrow has no conditional write. A writer puts its claim and then lists the others, so of two
that come together at least one sees the other, and withdraws. Silence only decides when a claim may
be passed over. That a run stays whole rests on the turns alone: readers follow the highest.
"""

import contextlib
import math
import secrets
import sys
import time
from collections.abc import Callable

from orchestrator.store.bucket.client import Bucket
from orchestrator.store.bucket.index import FOLDER, Claim, Listing, Name, last_claim, listing
from stopping.validation import InputError
from workers.errors import RunError


class Liveness:
    """Tells how long a run's writer has been silent, by the store's clock and never by ours.

    The store's time is at least that of its newest object, plus the time since that was listed. The
    bound is tight once an object is known to be new: one written for the purpose, or seen to come.
    """

    def __init__(self, bucket: Bucket) -> None:
        self._bucket = bucket
        self._offset, self._is_tight = -math.inf, False  # from the monotonic clock to the store's
        self._last: tuple[Name, float] | None = None
        self._left = 0.0  # of the last claim's lease
        self.names: Listing = {}
        self.claim = Claim()

    def age(self, name: Name) -> float:
        """Seconds since a listed object was written, or fewer if ``is_running`` was not asked."""
        return self.since(self.names.get(name, math.inf))

    def since(self, then: float) -> float:
        """The same for a time on the store's clock."""
        return max(time.monotonic() + self._offset - then, 0.0)

    def list(self) -> Listing:
        self.names = listing(self._bucket)
        newest = max(self.names.values(), default=-math.inf)
        self._offset = max(self._offset, newest - time.monotonic())
        return self.names

    def is_running(self) -> bool:
        """Whether a lease holds. A user who may not write has to wait for a sign of life."""
        self._look_and_ask_time()
        return self._left > 0 if self._is_tight else self._wait(bool)

    def shows_life(self, interrupted: Callable[[], bool]) -> bool:
        """Waits until the writer is heard again, or its claim is given up or has lapsed."""
        self._look_and_ask_time()
        return self._wait(interrupted)

    def _wait(self, interrupted: Callable[[], bool]) -> bool:
        first = self._last
        if self._left > 0:
            who = f"{self.claim.holder} still runs {self._bucket.address}"
            say(f"Waiting up to {self._left:.0f} s to see if {who}.")
        while self._left > 0:
            if interrupted():
                raise KeyboardInterrupt
            time.sleep(min(self.claim.lease / 12, 1.0))
            self._look()
            if self._last not in (first, None) and self.claim.lease > 0:
                self._is_tight = True
                return True
        return False

    def _look(self) -> None:
        before = time.monotonic()  # the writer may be heard while the listing is on its way
        self._last, self._left = last_claim(self.list()), 0.0
        if self._last is not None:
            name, heard = self._last
            self.claim = Claim.read(self._bucket, name)
            self._left = self.claim.lease - max(before + self._offset - heard, 0.0)

    def _look_and_ask_time(self) -> None:
        self._look()
        if self._left > 0 and not self._is_tight:
            clock = Name(0, secrets.token_hex(6), 0, "clock")
            with contextlib.suppress(InputError, RunError):
                self._bucket.put(clock.key, b"")
                self.list()
                self._is_tight = True
                self._bucket.delete(clock.key)
            self._look()


def take_turn(
    bucket: Bucket, claim: Claim, dead: list[str], interrupted: Callable[[], bool]
) -> tuple[Name, Listing]:
    """The new claim, and what the bucket held after it. ``dead`` writers need no waiting for."""
    liveness = Liveness(bucket)
    while True:
        names = liveness.list()
        if not names:
            bucket.require()
        if not names and bucket.list().keys() - {FOLDER}:
            raise InputError(
                f"{bucket.address} holds other files, and no run. Store the run under a new name."
            )
        if (last := last_claim(names)) and last[0].writer not in dead:
            if liveness.shows_life(interrupted):
                raise InputError(
                    f"Another process is running {bucket.address} ({liveness.claim.holder}). "
                    "Wait for it or stop it; 'orchestrator status' shows how far it is."
                )
            names = liveness.names
        mine = Name(max(names).turn + 1 if names else 1, secrets.token_hex(6), 0, "claim")
        claim.write(bucket, mine)
        names = listing(bucket)
        if not any(name.turn >= mine.turn for name in names if name != mine):
            return mine, names
        with contextlib.suppress(InputError, RunError):  # or it lapses
            bucket.delete(mine.key)
        time.sleep(secrets.randbelow(1000) / 1000)


def release(bucket: Bucket, name: Name) -> None:
    """Give up a claim. One that cannot be deleted gets a lease of zero, or else lapses."""
    try:
        bucket.delete(name.key)
    except (InputError, RunError):
        with contextlib.suppress(InputError, RunError):
            Claim(lease=0.0).write(bucket, name)


def say(message: str) -> None:
    with contextlib.suppress(OSError, ValueError):
        print(message, file=sys.stderr, flush=True)
