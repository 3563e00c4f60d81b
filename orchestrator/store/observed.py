"""The outputs behind a stored run's result, read only when a comparison or a plot needs them."""

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from orchestrator.store import places
from orchestrator.store.identity.manifest import Manifest
from orchestrator.study.curves import CurveSums
from stopping.answer import Answer, MeanCurves
from stopping.observed import Observed
from stopping.validation import InputError

_CHUNK = 1 << 22


@dataclass(frozen=True)
class StoredOutputs:
    """Where they are, and how to tell that the run there is still the one that gave the result."""

    run_dir: Path | str
    length: int  # of the journal then; a resumed run only adds to it
    seal: tuple[Any, ...]

    @classmethod
    def of(cls, manifest: Manifest) -> "StoredOutputs":
        length = manifest.folder.journal_length()
        return cls(manifest.folder.location, length, _seal(manifest, length))

    def read(self, answer: Answer) -> Observed:
        manifest = self._manifest()
        stored = manifest.folder.read(len(answer.counts))
        paired = bool(manifest.settings["crn"]) or answer.question.across.pooled
        paired &= manifest.settings["seed_pool"] == 1
        return stored.observed(answer, manifest.data, paired=paired)

    def curves(self, answer: Answer) -> dict[str, MeanCurves]:
        """Of the replications that the answer rests on."""
        folder, sums = self._manifest().folder, CurveSums()
        if any("curves" in header for header, _ in folder.records()):
            sums.add(folder.read(len(answer.counts)).between(0, answer.counts))
        return sums.means(~answer.excluded)

    def _manifest(self) -> Manifest:
        manifest = Manifest.read(places.to_read(self.run_dir))
        if manifest is None or _seal(manifest, self.length) != self.seal:
            raise InputError(
                f"The run in {self.run_dir} has changed since this result. Load it again."
            )
        return manifest


def _seal(manifest: Manifest, length: int) -> tuple[Any, ...]:
    checksum, folder = 0, manifest.folder
    if folder.journal_length():
        with folder.journal.open("rb") as file:
            for low in range(0, length, _CHUNK):
                checksum = zlib.crc32(file.read(min(_CHUNK, length - low)), checksum)
    return checksum, folder.edition().number, manifest.settings["k"], manifest.settings["data"]
