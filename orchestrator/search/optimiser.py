"""Wrap the CMA-ES optimiser of the ``cmaes`` package for the search."""

import contextlib
import io

import numpy as np

from stopping.arrays import Floats, Ints


class Optimiser:
    """CMA-ES (Hansen 2016) from the ``cmaes`` package. It works in the unit cube."""

    def __init__(self, centre: Floats, spread: float, population: int) -> None:
        with contextlib.redirect_stdout(io.StringIO()):  # it may advertise its optional parts
            from cmaes import CMA

        self.population = population
        self._cma = CMA(np.array(centre), spread, seed=0, population_size=population)

    @property
    def centre(self) -> Floats:
        """Where it takes the optimum to be."""
        centre: Floats = np.clip(self._cma.mean, 0, 1)
        return centre

    @property
    def is_stuck(self) -> bool:
        """Whether it has shrunk to a point, or spread without limit."""
        return bool(self._cma.should_stop())

    def seed(self, seed: int) -> None:
        """So that the next points depend on nothing that was asked before."""
        self._cma.reseed_rng(seed)

    def ask(self, count: int) -> Floats:
        """In opposite pairs (Brockhoff et al. 2010). Those beyond a side are reflected in it."""
        half = np.array([self._cma.ask() for _ in range(-(-count // 2))])
        points: Floats = 1 - np.abs(np.vstack((half, 2 * self.centre - half))[:count] % 2 - 1)
        return points

    def tell(self, points: Floats, order: Ints) -> None:
        """A population, and its positions from best to worst."""
        self._cma.tell([(points[at], float(rank)) for rank, at in enumerate(order)])
