"""Following one run, and choosing its page: the live one, or the report."""

import contextlib
import math
import threading
import time
from pathlib import Path

from orchestrator.api.stored import load, open_manifest
from orchestrator.report import html
from orchestrator.result import findings_of
from orchestrator.store import places
from orchestrator.watch import page
from orchestrator.watch.feeds import BucketFeed, FolderFeed, Glance
from orchestrator.watch.subject import RunSubject
from stopping.validation import InputError
from workers.errors import RunError

_START_SECONDS = 5.0  # for a run that was started together with its watcher
_WAIT_SECONDS = 1.0  # of a request, for a new look
_STUCK_SECONDS = 5.0  # after which the last look no longer says what the run is doing
_RETRY_SECONDS = 30.0  # of a report that failed: a store may come back, or a file be restored


class Watcher:
    """It reads only when a page is asked for, and in threads, so that no request hangs on a store.

    Raises ``InputError`` if there is no run at ``place``.
    """

    def __init__(self, place: places.Place) -> None:
        found = places.find(place)
        _wait_for_run(place)
        self._place, self._lock = place, threading.Lock()
        self._feed = FolderFeed(found) if isinstance(found, Path) else BucketFeed(found)
        self._location = str(found if isinstance(found, Path) else found.address)
        self._subject: tuple[object, RunSubject] | None = None  # with the manifest that it is from
        self._seen: tuple[RunSubject, Glance] | str = ""  # or why nothing could be seen
        self._looked, self._looking = -math.inf, threading.Thread()
        self._report: tuple[object, str] = None, ""  # which end it is of, and the page
        self._reporting, self._retry = threading.Thread(), math.inf

    def page(self) -> str:
        """The whole document, as the run is now."""
        with self._lock:
            if not self._looking.is_alive() and time.monotonic() - self._looked > self._feed.rest:
                self._looking = threading.Thread(target=self._look, daemon=True)
                self._looking.start()
        self._looking.join(_WAIT_SECONDS)
        seen, since = self._seen, time.monotonic() - self._looked
        if since > _STUCK_SECONDS:
            return page.waiting(self._location)
        if isinstance(seen, str):
            return page.unreadable(self._location, seen)
        subject, glance = seen
        end, report = self._report
        if glance.has_ended and end == (glance.manifest, glance.result):
            return report
        try:
            return page.live(self._location, subject, glance, since)
        except Exception as error:  # such as from a status of a later release
            return page.unreadable(self._location, _explained(error))

    def _look(self) -> None:
        try:
            glance = self._feed.look()
            if self._subject is None or self._subject[0] != glance.manifest:
                self._subject = glance.manifest, RunSubject.of(open_manifest(self._place))
            self._seen = seen = self._subject[1], glance
            end = glance.manifest, glance.result
            due = end != self._report[0] or time.monotonic() > self._retry
            if glance.has_ended and due and not self._reporting.is_alive():
                self._reporting = threading.Thread(target=self._make_report, args=seen, daemon=True)
                self._reporting.start()
        except Exception as error:  # whatever it is, the page must say so
            self._seen = _explained(error)
        self._looked = time.monotonic()

    def _make_report(self, subject: RunSubject, glance: Glance) -> None:
        end, self._retry = (glance.manifest, glance.result), math.inf
        try:
            findings = findings_of(load(self._place))
            report = html.render(findings)
            made = page.ended(self._location, subject, glance, report, findings.answer)
        except Exception as error:
            made = page.unreadable(self._location, _explained(error))
            self._retry = time.monotonic() + _RETRY_SECONDS
        self._report = end, made


def _wait_for_run(place: places.Place) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(InputError):
            places.to_read(place)
            return
        time.sleep(0.5)
    places.to_read(place)


def _explained(error: Exception) -> str:
    ours = isinstance(error, InputError | RunError)
    return str(error) if ours else f"{type(error).__name__}: {error}"
