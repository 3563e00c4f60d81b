"""Write a call's settings and result to the run's folder, continuing any run that is there."""

from dataclasses import asdict, replace

from orchestrator.model.binding import Binding
from orchestrator.run.options import RunOptions
from orchestrator.run.recovery import stored_answer, with_pilot
from orchestrator.run.revision import Revision, revise
from orchestrator.store import results
from orchestrator.store.identity import source
from orchestrator.store.identity.manifest import Manifest
from orchestrator.store.identity.same_model import ModelRecord
from orchestrator.store.identity.schema import has_own
from orchestrator.store.local.folder import Folder
from orchestrator.study.settings import Settings
from stopping.answer import Answer

_OF_POSITIONS: dict[str, object] = {"leader": None, "oldest": None, "contenders": []}
_CUT_SHORT = ("max_replications", "max_seconds", "stopped", "interrupted")


class StoredRun:
    """One call's use of a folder, which the caller has locked. Call ``open`` first.

    Attributes:
        settings: The call's; after ``open``, with what the stored run carries over.
        limit: The call's ``max_replications``; after ``open``, at least what the run has made.
        revision: How the call differs from the stored run.
    """

    def __init__(
        self, folder: Folder, binding: Binding, settings: Settings, options: RunOptions
    ) -> None:
        self._folder, self._binding, self._record = folder, binding, ModelRecord(binding)
        self.settings, self.limit, self.revision = settings, options.max_replications, Revision()
        self._reached = 0  # replications, by an earlier call with these settings
        self.manifest = Manifest.draft(folder, settings, self._record.describe(), asdict(options))

    def open(self, *, has_batch_size: bool, accept_model_change: bool) -> Answer | None:
        """Write run.json, or refuse the call. Returns the run's answer, if it already has one."""
        folder, new = self._folder, self.manifest
        if not has_batch_size:
            new.settings["batch_size"] = None
        old = Manifest.read(folder) if folder.journal_length() else None
        if old is None:
            new.take_alternatives(self._binding.alternatives)
        else:
            self._follow(old, accept_model_change)
        source.keep(new, old)
        self._record.note_rows(old, new, self.revision.edition)
        if old is not None and new.has_settings_of(old) and not self.revision.news:
            stores_no_steps = old.has_procedure or "searched" in old.settings
            self._reached = stored_answer(old).spent if stores_no_steps else 0
        if old is not None and not self.revision.news and (last := self._last_answer(old)):
            own_code = has_own(new.settings) or old.has_filter  # which may have changed
            if last.is_final and new.has_settings_of(old) and not own_code:
                if old.document["alternatives"] != new.document["alternatives"]:
                    new.write()
                    results.write_result(new, last)
                return with_pilot(last, new)
            # A lower limit undoes nothing.
            self.limit = self.limit and max(self.limit, last.place, last.spent)
        new.write()
        if self.revision.news:  # these are positions among the earlier alternatives
            folder.write_status((folder.status() or {}) | _OF_POSITIONS)
        return None

    def set_batch_size(self, size: int) -> None:
        """For one that follows the number of workers, and was not known at ``open``."""
        self.manifest.settings["batch_size"] = size
        self.manifest.write()

    def close(self, answer: Answer, *, ran_here: bool) -> None:
        """Write the result. A model that ``ran_here`` may have changed its own variables."""
        folder, manifest = self._folder, self.manifest
        if ran_here and self._record.note_own_changes(manifest):
            manifest.write()
        # A call that is stopped while it catches up leaves the journal to say how far the run is.
        if answer.spent >= self._reached or answer.reason not in _CUT_SHORT:
            results.write_result(manifest, answer)
        folder.write_status((folder.status() or {}) | {"seconds": answer.effort.seconds})

    def _follow(self, old: Manifest, accept_model_change: bool) -> None:
        new = self.manifest
        new.follow(old)
        revision = revise(old, new, self._binding, self.settings.data, accept_model_change)
        self.revision, edition = revision, revision.edition
        excluded = new.excluded(edition)
        self.settings = replace(
            self.settings, carried=revision.carried, streams=edition.streams, excluded=excluded
        )
        if not accept_model_change:
            self._record.refuse_change(old, edition, other_objects=revision.other_objects)
            self._record.carry_over(old, new)

    def _last_answer(self, old: Manifest) -> Answer | None:
        """That of the last call, if this one passes through it. A procedure takes its own path."""
        own_path = old.has_procedure or self.manifest.has_procedure
        if self.manifest.has_settings_of(old) or (self.limit and not own_path):
            return results.read_result(old)
        return None
