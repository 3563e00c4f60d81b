"""Look up Ray's private names, so that the package still imports if a release moves one."""

import contextlib
import pkgutil
from typing import Any

import ray

_NEWEST_TESTED = "2.61"


def private(name: str) -> Any:
    """What ``module:attribute`` names within ``ray._private``, or None if it is gone."""
    try:
        return pkgutil.resolve_name(f"ray._private.{name}")
    except (ImportError, AttributeError):
        return None


def read_settings_again() -> None:
    """Ray reads its mode and token once, but a process may use several clusters in turn."""
    with contextlib.suppress(AttributeError):
        ray._raylet.AuthenticationTokenLoader.instance().reset_cache()
        ray._raylet.Config.initialize("")


def ways_to_go_on() -> str:
    """For a user whose Ray cannot be started."""
    ways = "Use workers=0 (--workers 0) to run without Ray, or call ray.init() yourself first."
    if ray.__version__.startswith(f"{_NEWEST_TESTED}."):
        return ways
    install = f'pip install "ray=={_NEWEST_TESTED}.*"'
    return f"{ways} Or install a Ray that this release was tested with: {install}"
