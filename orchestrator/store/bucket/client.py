"""List, read, write and delete a run's objects in an S3 bucket, through pyarrow."""

import contextlib
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import parse_qsl, urlencode

from orchestrator.saving import SCHEME
from orchestrator.store.bucket.connection import KEYS, connect
from stopping.validation import InputError
from workers.errors import RunError

_OPTIONS = ("endpoint_override", "region", "scheme")
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_EXPIRED = re.compile(r"ExpiredToken|TokenRefreshRequired")
_DENIED = re.compile(r"ACCESS_DENIED|INVALID_ACCESS_KEY|SIGNATURE_DOES|status 40[13]")
_WRONG_REGION = re.compile(r"status 301|AuthorizationHeaderMalformed|IllegalLocationConstraint")
_RIGHT_REGION = re.compile(r"(?:located in|expecting) '([\w-]+)'")
_RETRY_SECONDS = 5.0  # after a request's first failure

_T = TypeVar("_T")


class Unreachable(RunError):
    """The store did not do what it was asked, for a reason that may pass."""


@dataclass(frozen=True)
class Bucket:
    """Objects under one prefix. Failures come as ``InputError`` or ``Unreachable``."""

    address: str  # for users; it holds no secret
    endpoint: str
    root: str
    files: Any

    @classmethod
    def at(cls, address: str) -> "Bucket":
        """No message repeats the address before it is known to hold no secret."""
        match = SCHEME.match(address)
        assert match is not None
        scheme, (root, _, query) = match[1].lower(), match[3].partition("?")
        if scheme != "s3":
            raise InputError(
                f"A run cannot be stored at a {scheme}:// address. Give a folder's path, or "
                "s3://BUCKET/NAME; any store that speaks S3 will do."
            )
        options = dict(parse_qsl(query, keep_blank_values=True))
        first, _, rest = root.partition("/")
        if "@" in first + query or (":" in first and "@" in rest):
            raise InputError(f"An s3:// address must not hold credentials. {KEYS}")
        if options.keys() - set(_OPTIONS):
            raise InputError(f"An s3:// address takes only {', '.join(_OPTIONS)}. {KEYS}")
        parts = [part for part in root.split("/") if part]
        if not re.fullmatch(r"[\w.-]+", first, re.ASCII) or {".", ".."} & set(parts):
            raise InputError(
                "An s3:// address is s3://BUCKET/NAME. Name a server in AWS_ENDPOINT_URL."
            )
        root = "/".join(parts)
        address = f"s3://{root}" + f"?{urlencode(options, safe=':/')}" * bool(options)
        endpoint, files = connect(options)
        return cls(address, endpoint, root, files)

    @classmethod
    def copied_to(cls, path: Path) -> "Bucket":
        """A run that was copied from a bucket to a disk, object by object."""
        from pyarrow import fs

        return cls(str(path), "", path.as_posix(), fs.LocalFileSystem())

    def require(self) -> None:
        """Some stores would make a bucket for a misspelt name."""
        from pyarrow import fs

        with contextlib.suppress(OSError):  # a user may have rights to one prefix only
            if self.files.get_file_info(self.root.partition("/")[0]).type == fs.FileType.NotFound:
                raise self._no_bucket()

    def _no_bucket(self) -> InputError:
        return InputError(f"The bucket of {self._where} does not exist. Make it first.")

    @property
    def _where(self) -> str:
        return self.address + f" at {self.endpoint}" * bool(self.endpoint)

    def list(self, folder: str = "") -> dict[str, float]:
        """Names, and when each was written by the store's clock."""
        from pyarrow import fs

        selector = fs.FileSelector(f"{self.root}/{folder}".rstrip("/"), allow_not_found=True)
        found = self._retried(lambda: self.files.get_file_info(selector))
        return {each.base_name: (each.mtime_ns or 0) / 1e9 for each in found}

    def get(self, name: str) -> bytes | None:
        """None if there is no such object, or it is deleted while it is read."""

        def read() -> bytes | None:
            try:
                with self.files.open_input_stream(f"{self.root}/{name}", compression=None) as file:
                    return bytes(file.read())
            except OSError as error:
                if isinstance(error, FileNotFoundError) or "NO_SUCH_KEY" in str(error):
                    return None
                raise

        return self._retried(read)

    def put(self, name: str, content: bytes) -> None:
        def write() -> None:
            with self.files.open_output_stream(f"{self.root}/{name}", compression=None) as file:
                file.write(content)

        self._retried(write)

    def delete(self, name: str) -> None:
        """It is tried once: no upload should wait for it, and a later sweep tries again."""
        try:
            self.files.delete_file(f"{self.root}/{name}")
        except FileNotFoundError:
            pass
        except OSError as error:
            # After each delete pyarrow writes a marker for the folder, which nothing here needs.
            if "When creating key" not in str(error):
                raise self._explained(error) from None

    def _retried(self, request: Callable[[], _T]) -> _T:
        """The client's own retries would leave out status 429, and take in folders' markers."""
        pause, deadline = 0.25, None
        while True:
            try:
                return request()
            except OSError as error:
                problem = self._explained(error)
            deadline = deadline or time.monotonic() + _RETRY_SECONDS
            if isinstance(problem, InputError) or time.monotonic() + pause > deadline:
                raise problem
            time.sleep(pause)
            pause *= 2

    def _explained(self, error: OSError) -> InputError | Unreachable:
        said = str(error).rpartition("AWS Error ")[2].rstrip(". ")
        for secret in filter(None, map(os.environ.get, _SECRETS)):
            said = said.replace(secret, "...")
        if "NO_SUCH_BUCKET" in said:
            return self._no_bucket()
        if _WRONG_REGION.search(said):
            return self._wrong_region(said)
        if _EXPIRED.search(said):
            return InputError(
                f"The keys for {self._where} have expired. Renew them. A run that is under way may "
                "not see new keys: end it with Ctrl-C, and resume it on the same machine."
            )
        if _DENIED.search(said):
            return InputError(
                f"Access to {self._where} was refused ({said}). {KEYS} A writer must be "
                "allowed to list, read, write and delete there."
            )
        return Unreachable(f"{self._where} cannot be reached ({said}).")

    def _wrong_region(self, said: str) -> InputError:
        try:  # pyarrow passes on the right region only when it is asked about the bucket itself
            self.files.get_file_info(self.root.partition("/")[0])
        except OSError as error:
            said += str(error)
        right = match[1] if (match := _RIGHT_REGION.search(said)) else None
        return InputError(
            f"The bucket of {self._where} is not in the region {self.files.region}. Set AWS_REGION "
            f"to {right or 'its region'}, or put ?region={right or 'REGION'} after the address."
        )
