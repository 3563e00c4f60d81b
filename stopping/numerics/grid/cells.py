"""Speed up the grid by interpolation: a few proxies stand for thousands of similar alternatives.

Whatever the grid needs from an alternative is a smooth function of two numbers: how far below the
floor it lies, as a normal deviate, and the log of its distance from the floor. Within a cell of one
df that function is interpolated from its values at ORDER x ORDER Chebyshev points, the proxies.
Summing the interpolant over the members gives the proxies' weights in L; evaluating it gives every
member's pPGS. The last two orders of the series estimate the error of either.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stopping.arrays import Floats, Ints
from stopping.numerics.polynomials import ONE_THREAD, interpolation, powers, to_powers
from stopping.numerics.tail import LARGEST, NORMAL, distinct

ORDER = 13
PROXIES = ORDER * ORDER
CROWD = 1500  # alternatives of one df below which cells do not pay

_SIDES = np.array([[0.75], [0.5]])  # of a cell, in the two coordinates
_POINTS, _SERIES = interpolation(ORDER)
_POWERS = to_powers(ORDER)
_LATTICE = np.array(np.meshgrid(_POINTS, _POINTS, indexing="ij")).reshape(2, -1)
_LAST = np.maximum.outer(np.arange(ORDER), np.arange(ORDER)) >= ORDER - 2
_BLOCK = ONE_THREAD // PROXIES


@dataclass(frozen=True, eq=False)
class Cell:
    """Some alternatives, their coordinates scaled to [-1, 1], and their proxies."""

    members: Ints
    coordinates: Floats  # shape (2, members)
    proxies: Floats  # rows: distance below the floor, scale, df

    def weights(self) -> Floats:
        """The proxies' weights in a sum over the members, and in that sum's error estimate."""
        moments = np.zeros((ORDER, ORDER))
        for basis in self._bases():
            moments += basis[:, 0] @ basis[:, 1].T
        moments = _POWERS.T @ moments @ _POWERS  # of the Chebyshev polynomials
        return (_SERIES.T @ np.array([moments, moments * _LAST]) @ _SERIES).reshape(2, -1)

    def spread(self, values: Floats) -> Floats:
        """The members' values, interpolated from the proxies'."""
        series = _POWERS @ _series(values) @ _POWERS.T
        return np.concatenate([(b[:, 0] * (series @ b[:, 1])).sum(axis=0) for b in self._bases()])

    def _bases(self) -> Iterator[Floats]:
        for low in range(0, len(self.members), _BLOCK):
            yield powers(self.coordinates[:, low : low + _BLOCK], ORDER)


def spread_error(values: Floats) -> float:
    """The error estimate of ``Cell.spread(values)``."""
    return float(np.abs(_series(values)[_LAST]).sum())


def gather(distance: Floats, scale: Floats, df: Floats, size: float) -> tuple[list[Cell], Ints]:
    """The crowded cells, with sides scaled by ``size``, and the alternatives in none of them."""
    cells: list[Cell] = []
    loose = np.ones(len(df), dtype=np.bool_)
    if len(distinct(df)) == 1:
        cells += _cells(None, distance, scale, float(df[0]), size)
    else:
        values, counts = np.unique(df, return_counts=True)
        for value in values[counts >= CROWD]:
            group = np.flatnonzero(df == value)
            cells += _cells(group, distance[group], scale[group], float(value), size)
    for cell in cells:
        loose[cell.members] = False
    return cells, np.flatnonzero(loose)


def _series(values: Floats) -> Floats:
    return _SERIES @ values.reshape(ORDER, ORDER) @ _SERIES.T


def _coordinates(distance: Floats, scale: Floats, nu: float) -> Floats:
    """The signed sqrt(df log(1 + z^2 / df)), and log(scale sqrt(4 + z^2)); computed in place."""
    place = np.empty((2, len(scale)))
    deviate, length = place
    np.clip(np.divide(distance, scale, out=length), -LARGEST, LARGEST, out=length)
    length *= length
    np.log1p(np.divide(length, nu, out=deviate), out=deviate)
    deviate *= nu
    np.copysign(np.sqrt(deviate, out=deviate), distance, out=deviate)
    length += 4
    np.sqrt(length, out=length)
    length *= scale
    np.log(length, out=length)
    return place


def _keys(place: Floats, size: float) -> NDArray[np.unsignedinteger[Any]]:
    """A small number for each cell, since those sort in linear time."""
    index = np.divide(place, size * _SIDES, dtype=np.float32)
    far = index[0] < -12 / size  # sure winners: their cells may grow geometrically
    index[0, far] = -12 / size * (1 + np.log(index[0, far] * size / -12))
    index -= index.min(axis=1, keepdims=True)
    rows, columns = (int(most) + 1 for most in index.max(axis=1))
    row, column = index.astype(np.min_scalar_type(rows * columns))
    keys: NDArray[np.unsignedinteger[Any]] = row * columns + column
    return keys


def _cells(
    group: Ints | None, distance: Floats, scale: Floats, df: float, size: float
) -> Iterator[Cell]:
    nu = min(df, NORMAL)
    place = _coordinates(distance, scale, nu)
    keys = _keys(place, size)
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    edges = np.r_[0, np.flatnonzero(keys[1:] != keys[:-1]) + 1, len(order)]
    for at in np.flatnonzero(np.diff(edges) > 1.25 * PROXIES):
        inside = order[edges[at] : edges[at + 1]]
        coordinates = place.take(inside, axis=1)
        low = coordinates.min(axis=1, keepdims=True)
        half = (coordinates.max(axis=1, keepdims=True) - low) / 2
        coordinates -= low
        coordinates /= np.where(half > 0, half, 1.0)
        coordinates -= 1
        deviate, log_distance = low + half * (1 + _LATTICE)
        z = np.copysign(np.sqrt(nu * np.expm1(deviate * deviate / nu)), deviate)
        own = np.exp(log_distance) / np.sqrt(4 + z * z)
        members = inside if group is None else group[inside]
        yield Cell(members, coordinates, np.array([own * z, own, np.full(PROXIES, df)]))
