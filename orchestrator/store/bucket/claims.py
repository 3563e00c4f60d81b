"""Becoming the one writer of a run in a bucket.

pyarrow has no conditional write. A writer puts its claim and then lists the others, so of two
that come together at least one sees the other, and withdraws. Silence only decides when a claim may
be passed over. That a run stays whole rests on the turns alone: readers follow the highest.
"""

import contextlib
import secrets
import time
from collections.abc import Callable

from orchestrator.store.bucket.client import Bucket
from orchestrator.store.bucket.index import FOLDER, Claim, Listing, Name, last_claim, listing
from stopping.validation import InputError
from workers.errors import RunError


def take_turn(
    bucket: Bucket,
    claim: Claim,
    dead: list[str],
    say: Callable[[str], None],
    interrupted: Callable[[], bool],
) -> tuple[Name, Listing]:
    """The new claim, and what the bucket held after it. ``dead`` writers need no waiting for."""
    while True:
        names = listing(bucket)
        if not names:
            bucket.require()
        if not names and bucket.list().keys() - {FOLDER}:
            raise InputError(
                f"{bucket.address} holds other files, and no run. Store the run under a new name."
            )
        if (last := last_claim(names)) and last[0].writer not in dead:
            names = _outwait(bucket, *last, say, interrupted)
        mine = Name(max(names).turn + 1 if names else 1, secrets.token_hex(6), 0, "claim")
        claim.write(bucket, mine)
        names = listing(bucket)
        if not any(name.turn >= mine.turn for name in names if name != mine):
            return mine, names
        bucket.delete(mine.key)
        time.sleep(secrets.randbelow(1000) / 1000)


def _outwait(
    bucket: Bucket,
    name: Name,
    heard: float,
    say: Callable[[str], None],
    interrupted: Callable[[], bool],
) -> Listing:
    """Until the claim is given up or has lapsed. Refuses if its writer gives a sign of life."""
    claim = Claim.read(bucket, name)
    left = claim.lease - max(_store_time(bucket) - heard, 0.0)
    deadline = time.monotonic() + left
    if left > 0:
        say(f"Waiting up to {left:.0f} s to see if {claim.holder} still runs {bucket.address}.")
    while True:
        lapsed, names = time.monotonic() >= deadline, listing(bucket)
        last = last_claim(names)
        if last is None or (lapsed and last == (name, heard)):
            return names
        if last != (name, heard):
            raise InputError(
                f"Another process is running {bucket.address} "
                f"({Claim.read(bucket, last[0]).holder}). Wait for it or stop it; "
                "'orchestrator status' shows how far it is."
            )
        if interrupted():
            raise KeyboardInterrupt
        time.sleep(min(claim.lease / 12, 1.0))


def _store_time(bucket: Bucket) -> float:
    """This machine's clock may be wrong, so the store is asked for its own."""
    name = Name(0, secrets.token_hex(6), 0, "clock")
    bucket.put(name.key, b"")
    try:
        return listing(bucket).get(name, 0.0)
    finally:
        with contextlib.suppress(InputError, RunError):
            bucket.delete(name.key)
