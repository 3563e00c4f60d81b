"""What a run can ask for that does not go with everything else."""

from enum import Enum


class Feature(Enum):
    """Each value is the name that users know it by."""

    ALLOCATION = "an allocation"
    COVARIANCE = "a covariance matrix as variances"
    CRN = "common random numbers (crn)"
    DATA = "existing data"
    EMPIRICAL = "prior='empirical'"
    GRADIENT = "KnowledgeGradient"
    INDEPENDENT = "independent random numbers"
    INFORMATION = "ValueOfInformation"
    INNER_RANKS = "a target other than the best few"
    LEARNED = "prior='learned'"
    LOSS = "EOC"
    MONTE_CARLO = "check='monte-carlo'"
    OWN_RULE = "a rule of your own"
    PAIRED = "crn=True under a posterior rule"
    PLUG_IN = "crn='plug-in'"
    PRIOR = "a prior"
    PRIOR_ON_VARIANCES = "NormalGamma's shape and rate"
    PROCEDURE = "a frequentist procedure"
    QUESTION = "constraints or a trade-off"
    RINOTT = "Rinott, NSGS or Bechhofer"
    SLEPIAN = "check='slepian'"
    START = "data= to start from"
    TARGET = "a target other than the single best"
    TRADE_OFF = "a trade-off"
    VARIANCE_EACH = "one variance for each alternative"
    VARIANCES = "known variances"
