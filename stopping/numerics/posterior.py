"""Independent Student-t posteriors of the alternatives' means."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stopping.arrays import Bools, Floats, read_only
from stopping.validation import InputError


@dataclass(frozen=True, init=False, eq=False)
class Posterior:
    """W_i = mean_i + scale_i T_i, with independent T_i of ``df_i`` degrees of freedom.

    Larger is better. ``df = inf`` is normal, and ``scale = 0`` is a point mass. A single number
    for ``scale`` or ``df`` holds for every alternative. The arrays are read-only copies.
    """

    mean: Floats
    scale: Floats
    df: Floats

    def __init__(self, mean: ArrayLike, scale: ArrayLike, df: ArrayLike = np.inf) -> None:
        centre = _numbers("mean", mean)
        if centre.ndim != 1 or not centre.size:
            raise InputError(
                "mean must be a list of numbers, one for each of at least one alternative, "
                f"but its shape is {centre.shape}."
            )
        spread, freedom = _each("scale", scale, len(centre)), _each("df", df, len(centre))
        _require("mean", centre, np.isfinite(centre), "finite")
        _require("scale", spread, (spread >= 0) & (spread < np.inf), "finite and at least 0")
        _require("df", freedom, freedom >= 2, "at least 2 (three replications), or inf for normal")
        for name, array in (("mean", centre), ("scale", spread), ("df", freedom)):
            array.flags.writeable = False
            whole = array.shape == centre.shape
            view = read_only(array) if whole else np.broadcast_to(array, centre.shape)
            object.__setattr__(self, name, view)

    def __len__(self) -> int:
        return len(self.mean)

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self.mean, self.scale, self.df)  # so that copies are read-only too


def _numbers(name: str, value: ArrayLike) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "iufO" and not np.ma.is_masked(value):
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must hold real numbers only, not {value!r:.80}.")


def _each(name: str, value: ArrayLike, k: int) -> Floats:
    array = _numbers(name, value)
    if array.shape not in ((), (k,)):
        raise InputError(
            f"{name} must be one number, or {k:,} like mean, but its shape is {array.shape}."
        )
    return array


def _require(name: str, array: Floats, valid: Bools, what: str) -> None:
    if not valid.all():
        at = int(valid.argmin())
        where = f"{name}[{at}]" if array.ndim else name
        raise InputError(f"{name} must be {what}, but {where} is {array.flat[at]}.")
