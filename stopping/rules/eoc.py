"""Stop when the posterior expected opportunity cost is low enough."""

from dataclasses import KW_ONLY, dataclass

from stopping.aim import Aim
from stopping.rules.threshold import Threshold
from stopping.validation import positive


@dataclass(frozen=True)
class EOC(Threshold):
    """Stop when the leader is expected to fall short of the best by at most ``beta``.

    The options are as for PGS.
    """

    beta: float
    _: KW_ONLY
    check: str = "exact"
    precheck: bool = True
    confidence: float | None = None

    def __post_init__(self) -> None:
        hint = "It is the expected shortfall from the best that you accept, in the output's units."
        object.__setattr__(self, "beta", positive("beta", self.beta, hint))
        super().__post_init__()

    @property
    def aim(self) -> Aim:
        return Aim(limit=self.beta, check=self.check, threshold=self.beta)
