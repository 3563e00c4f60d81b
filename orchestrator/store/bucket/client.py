"""A run's place in an object store, through pyarrow's file systems."""

import contextlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode

from orchestrator.saving import SCHEME
from stopping.validation import InputError
from workers.errors import RunError

_OPTIONS = ("endpoint_override", "region", "scheme")
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_KEYS = "Give the keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or in ~/.aws/credentials."
_DENIED = re.compile(r"ACCESS_DENIED|INVALID_ACCESS_KEY|SIGNATURE_DOES|ExpiredToken|status 40[13]")
_CONNECT_SECONDS = 5.0
_SILENT_SECONDS = 15.0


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
            raise InputError(f"An s3:// address must not hold credentials. {_KEYS}")
        if options.keys() - set(_OPTIONS):
            raise InputError(f"An s3:// address takes only {', '.join(_OPTIONS)}. {_KEYS}")
        parts = [part for part in root.split("/") if part]
        if not re.fullmatch(r"[\w.-]+", first, re.ASCII) or {".", ".."} & set(parts):
            raise InputError(
                "An s3:// address is s3://BUCKET/NAME. Name a server in AWS_ENDPOINT_URL."
            )
        root = "/".join(parts)
        address = f"s3://{root}" + f"?{urlencode(options, safe=':/')}" * bool(options)
        return cls(address, *_connect(root, options))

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
        with self._explained():
            found = self.files.get_file_info(selector)
        return {each.base_name: (each.mtime_ns or 0) / 1e9 for each in found}

    def get(self, name: str) -> bytes | None:
        with (
            self._explained(),
            contextlib.suppress(FileNotFoundError),
            self.files.open_input_stream(f"{self.root}/{name}", compression=None) as stream,
        ):
            return bytes(stream.read())
        return None

    def put(self, name: str, content: bytes) -> None:
        with (
            self._explained(),
            self.files.open_output_stream(f"{self.root}/{name}", compression=None) as stream,
        ):
            stream.write(content)

    def delete(self, name: str) -> None:
        with self._explained(), contextlib.suppress(FileNotFoundError):
            self.files.delete_file(f"{self.root}/{name}")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            said = str(error).rpartition("AWS Error ")[2].rstrip(". ")
            for secret in filter(None, map(os.environ.get, _SECRETS)):
                said = said.replace(secret, "...")
            if "NO_SUCH_BUCKET" in said:
                raise self._no_bucket() from None
            if _DENIED.search(said):
                raise InputError(
                    f"Access to {self._where} was refused ({said}). {_KEYS} A writer must be "
                    "allowed to list, read, write and delete there."
                ) from None
            raise Unreachable(f"{self._where} cannot be reached ({said}).") from None


def _connect(root: str, options: dict[str, str]) -> tuple[str, str, Any]:
    """The keys are left to the client, so they never pass through this package."""
    try:
        import pyarrow
        from pyarrow.fs import AwsStandardS3RetryStrategy, S3FileSystem
    except ImportError:
        raise InputError("This build of pyarrow has no S3. Install the one from PyPI.") from None

    def setting(option: str, *variables: str) -> str:
        return next(filter(None, (options.get(option), *map(os.environ.get, variables))), "")

    endpoint = setting("endpoint_override", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL").rstrip("/")
    scheme, _, server = endpoint.rpartition("://")
    scheme = scheme or options.get("scheme", "https")
    if "@" in server or scheme not in ("http", "https"):
        raise InputError(f"The store's endpoint must be http(s)://HOST[:PORT]. {_KEYS}")
    region = setting("region", "AWS_REGION", "AWS_DEFAULT_REGION")
    # Where it exists, this sends a small object in one request instead of three.
    newer = {"allow_delayed_open": True} if int(pyarrow.__version__.split(".")[0]) >= 21 else {}
    files = S3FileSystem(
        endpoint_override=server or None,
        scheme=scheme,
        region=region or ("us-east-1" if server else None),
        connect_timeout=_CONNECT_SECONDS,
        request_timeout=_SILENT_SECONDS,
        retry_strategy=AwsStandardS3RetryStrategy(max_attempts=2),
        background_writes=False,
        **newer,
    )
    return server and f"{scheme}://{server}", root, files
