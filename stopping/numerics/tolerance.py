"""The error tolerances of exact pPGS and pEOC, and the exception raised if they cannot be met."""

PGS_ERROR = 1e-7  # absolute
EOC_ERROR = 1e-6  # relative to the value
EOC_FLOOR = 1e-10  # relative to the largest scale; the looser of the two holds
CUT = 1e-11  # what the tails that are left out may carry together
PGS_CUT = 2e-9  # the same for the rivals' upper tails, if only pPGS is wanted


class ToleranceError(ArithmeticError):
    """An exact value could not be computed to its stated accuracy, so none is given."""

    def __str__(self) -> str:
        return (
            f"The exact value cannot be computed to its stated accuracy: {self.args[0]}. "
            "Look for alternatives whose means or scales are of a wholly different size."
        )
