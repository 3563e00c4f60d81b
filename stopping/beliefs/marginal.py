"""The posterior for ``crn="marginal"``, which ignores the correlation between alternatives."""

from stopping.arrays import Bools, Ints
from stopping.beliefs.independent import Independent
from stopping.beliefs.paired import PairSummaries
from stopping.beliefs.priors import Prior
from stopping.sample import Series
from stopping.setup import Setup


class Marginal(Independent):
    """The case "marginal" of Görder and Kolonko (2018)."""

    independent = False
    needs_outputs = True
    assumptions = (
        f"{Independent.assumptions} Common random numbers make them dependent, and that is "
        "ignored: it understates the risk where two alternatives are negatively correlated."
    )

    def __init__(self, setup: Setup, prior: Prior) -> None:
        super().__init__(setup, prior)
        self._summaries = PairSummaries()

    def _alike(self, series: Series, i: Ints, j: Ints) -> Bools:
        return self._summaries.posterior(series, i, j).alike
