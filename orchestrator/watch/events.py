"""Reading the end of a run's events.jsonl, for its recent failures."""

import contextlib
import datetime
import json
from typing import NamedTuple

TAIL_BYTES = 64 << 10
FAILURES = {  # the kinds of event that are one, and what the page calls each
    "failure": "Model failed",
    "timeout": "Took too long",
    "retry": "Run again",
    "worker_lost": "Worker lost",
    "start_failed": "Worker did not start",
    "node_lost": "Node lost",
    "node_silent": "Node silent",
    "head_lost": "Cluster silent",
    "coordinator_replaced": "Coordinator lost",
    "store_lost": "Bucket out of reach",
}


class LoggedEvent(NamedTuple):
    time: float  # seconds since 1970
    kind: str
    message: str


def events_in(tail: bytes) -> list[LoggedEvent]:
    """Oldest first. A line that is cut off or damaged is passed over."""
    events = []
    for line in tail[-TAIL_BYTES:].splitlines():
        with contextlib.suppress(ValueError, KeyError, TypeError):
            entry = json.loads(line)
            time = datetime.datetime.fromisoformat(entry["time"]).timestamp()
            events.append(LoggedEvent(time, str(entry["event"]), str(entry["message"])))
    return events
