"""Keeping our signal handlers, and Ray's, out of the processes that a model forks.

A process pool ends its children with SIGTERM, and waits for ever if they handle it.
"""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any

_for_children: dict[int, Any] = {}
_forking = threading.local()


@contextlib.contextmanager
def children_get(handlers: dict[int, Any]) -> Iterator[None]:
    """Processes that are forked within the block start with these signal handlers."""
    before = dict(_for_children)
    _for_children.update(handlers | before)
    try:
        yield
    finally:
        _for_children.clear()
        _for_children.update(before)


def _hold() -> None:
    """A signal that reached the child before its handlers were changed would be lost."""
    if _for_children:
        _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, list(_for_children))


def _release() -> None:
    mask = vars(_forking).pop("mask", None)
    if mask is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _start_child() -> None:
    while _for_children:
        signal.signal(*_for_children.popitem())
    _release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_hold, after_in_parent=_release, after_in_child=_start_child)
