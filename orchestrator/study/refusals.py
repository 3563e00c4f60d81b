"""List the options that cannot be combined, with reasons, and refuse a run that combines them.

The manual's table is checked against this one.
"""

from typing import NamedTuple

from stopping.features import Feature as F
from stopping.measures import MeasureError
from stopping.validation import InputError


class Refusal(NamedTuple):
    one: F
    other: F
    reason: str
    remedy: str


_SLEPIAN = "Slepian's inequality needs differences that are never negatively correlated"
_OTHER_CHECK = "Leave check out, or use 'bonferroni' or 'monte-carlo'"
_ONE_BEST = "it values a replication by the expected gain in the single best mean"
_OTHER_RULE = "Stop with PGS, PCS, EOC or Budget"
_NO_LOSS = "a choice that breaks a limit, or a set, has no loss in the units of one objective"
_FOR_QUESTION = "Stop with PGS, PCS or Budget"
_UNCORRELATED = "nothing is assumed of how the outputs of one replication are correlated"
_NO_BEST = "it is a share of the best mean of all, which such an answer is not measured against"
_ABSOLUTE = "Give delta in the output's own units"
_GIVEN = "that prior describes unknown variances"
_ONE_SAMPLE = "it is for alternatives whose replications all come from one distribution"
_BY_THREATS = "the risk of such a choice is a sum over conditions, for one best within delta"

_OWN_WAY = "the race that ends a search only asks whether any rival beats the leader by delta"
_NOT_LISTED = "its alternatives are not known in advance"

REFUSALS = (
    *(
        Refusal(F.SEARCH, other, why, f"{remedy}, or list the alternatives with factorial")
        for other, why, remedy in (
            (F.OTHER_RULE, _OWN_WAY, "Use one of those three"),
            (F.TARGET, _OWN_WAY, "Leave target out"),
            (F.ALLOCATION, _OWN_WAY, "Leave allocation out"),
            (F.SLEPIAN, _OWN_WAY, "Leave check out"),
            (F.MONTE_CARLO, _OWN_WAY, "Leave check out"),
            (F.OTHER_POSTERIOR, _OWN_WAY, "Use crn=True"),
            (F.PRIOR, _NOT_LISTED, "Leave prior out"),
            (F.COSTS, _NOT_LISTED, "Leave costs out"),
            (F.VARIANCES, _NOT_LISTED, "Leave variances out"),
            (F.START, _NOT_LISTED, "Leave data out"),
            (F.CASES, "the race would run cases that the search has run", "Use across='average'"),
        )
    ),
    *(
        Refusal(F.CONDITIONS, other, _ONE_SAMPLE, remedy)
        for other, remedy in (
            (F.OWN_SAMPLING, _FOR_QUESTION),
            (F.GRADIENT, _FOR_QUESTION),
            (F.INFORMATION, _FOR_QUESTION),
            (F.SLEPIAN, "Leave check out"),
            (F.MONTE_CARLO, "Leave check out"),
            (F.OTHER_POSTERIOR, "Use crn=True"),
            (F.PRIOR, "Leave prior out"),
            (F.VARIANCES, "Leave variances out"),
            (F.START, "Use analyze, resume a stored run, or leave data out"),
        )
    ),
    *(
        Refusal(F.APART, other, _BY_THREATS, remedy)
        for other, remedy in (
            (F.LOSS, _FOR_QUESTION),
            (
                F.PRECISION,
                "To estimate every pair, make the conditions factors of the alternatives",
            ),
            (F.TARGET, "Leave target out"),
            (F.TRADE_OFF, "Make all objectives but one constraints"),
            (F.RELATIVE, _ABSOLUTE),
        )
    ),
    Refusal(F.LONG_RUN, F.ENVELOPE, _ONE_SAMPLE, _FOR_QUESTION),
    Refusal(F.CASES, F.NORMAL_BANDS, "a fixed set of outputs is not normal", "Give it bounds"),
    Refusal(F.CASES, F.PRECISION, "its intervals are for a long run", "Use across='average'"),
    Refusal(F.CASES, F.BATCH_MEANS, "no case is run twice", "Leave batch_means out"),
    Refusal(F.CASES, F.SKIP, "no case is run twice", "Have the model score a failed case"),
    Refusal(
        F.OWN_SAMPLING,
        F.TARGET,
        "its proof covers only the single best",
        "Leave target out, or use Envelope or PGS",
    ),
    Refusal(F.ENVELOPE, F.ORDER, "its proof covers only the best m, in any order", "Use PGS"),
    Refusal(F.ENVELOPE, F.TRADE_OFF, "its proof covers only one objective", _FOR_QUESTION),
    Refusal(
        F.BOUNDED_BANDS,
        F.START,
        "a run keeps only the means and spreads of such data, so it cannot check the bounds",
        "Use analyze, or leave data out",
    ),
    Refusal(
        F.PROCEDURE,
        F.PRIOR,
        "its promise holds for every problem, so it has no use for a prior",
        "Leave prior out, or use PGS or EOC",
    ),
    Refusal(
        F.PROCEDURE,
        F.ALLOCATION,
        "it plans its own replications",
        "Leave allocation out",
    ),
    Refusal(
        F.OWN_SAMPLING,
        F.DATA,
        "its proof rests on how the outputs were sampled",
        "Use Envelope, PGS or EOC, or start without the data",
    ),
    Refusal(
        F.RINOTT,
        F.CRN,
        "their constants are for independent alternatives",
        "Leave crn out, or use KN, Envelope or Bootstrap",
    ),
    Refusal(
        F.CRN,
        F.GIVEN_PRIOR,
        "these priors say nothing of how the alternatives' outputs are correlated",
        "Leave out prior or crn",
    ),
    *(
        Refusal(F.ANCHORED, other, "it learns differences from an anchor that it runs itself", how)
        for other, how in (
            (F.DATA, "Leave out prior"),
            (F.OTHER_POSTERIOR, "Use crn=True"),
            (F.RELATIVE, _ABSOLUTE),
            (F.VARIANCES, "Leave variances out"),
        )
    ),
    Refusal(
        F.CRN,
        F.START,
        "outputs made elsewhere did not meet this run's random numbers, so they cannot be paired",
        "Leave out data or crn",
    ),
    Refusal(
        F.PAIRED,
        F.VARIANCE_EACH,
        "variances alone do not say how much a difference varies",
        "Give the whole covariance matrix, or leave variances out",
    ),
    Refusal(
        F.PLUG_IN,
        F.VARIANCES,
        "that posterior estimates the covariance",
        "Leave variances out, or use crn=True",
    ),
    Refusal(
        F.COVARIANCE,
        F.INDEPENDENT,
        "independent outputs have no covariance",
        "Use crn=True, or give one variance for each alternative",
    ),
    Refusal(
        F.LEARNED,
        F.INNER_RANKS,
        "that prior is fitted and checked where the means are best",
        "Leave out prior, or ask for the best m",
    ),
    Refusal(F.EMPIRICAL, F.VARIANCES, _GIVEN, "Leave out one of them, as the variances are given"),
    Refusal(F.PRIOR_ON_VARIANCES, F.VARIANCES, _GIVEN, "Leave out shape and rate, or variances"),
    Refusal(F.SLEPIAN, F.CRN, _SLEPIAN, _OTHER_CHECK),
    Refusal(F.SLEPIAN, F.TARGET, _SLEPIAN, _OTHER_CHECK),
    Refusal(F.GRADIENT, F.TARGET, _ONE_BEST, _OTHER_RULE),
    Refusal(F.INFORMATION, F.TARGET, _ONE_BEST, _OTHER_RULE),
    Refusal(
        F.INFORMATION,
        F.CRN,
        "its sample sizes assume that each alternative's replications inform on their own, while "
        "a paired difference needs both sides",
        "Leave crn out, or use KnowledgeGradient",
    ),
    Refusal(F.QUESTION, F.LOSS, _NO_LOSS, _FOR_QUESTION),
    Refusal(F.QUESTION, F.GRADIENT, _NO_LOSS, _FOR_QUESTION),
    Refusal(F.QUESTION, F.INFORMATION, _NO_LOSS, _FOR_QUESTION),
    Refusal(F.QUESTION, F.OWN_SAMPLING, "its proof covers only one output", "Use Envelope or PGS"),
    Refusal(F.QUESTION, F.SLEPIAN, _UNCORRELATED, "Leave check out"),
    Refusal(F.QUESTION, F.MONTE_CARLO, _UNCORRELATED, "Leave check out"),
    Refusal(
        F.QUESTION,
        F.SKIPPING,
        "only the objective is learned, so nothing is known of limits without a replication",
        "Leave simulate_all out",
    ),
    Refusal(F.TRADE_OFF, F.TARGET, "ranks need one order of all alternatives", "Leave target out"),
    Refusal(F.TRADE_OFF, F.VARIANCES, "they describe only one objective", "Leave variances out"),
    Refusal(F.TRADE_OFF, F.PRIOR, "it describes only one objective", "Leave prior out"),
    Refusal(
        F.PRECISION,
        F.ALLOCATION,
        "it samples wherever an interval is too wide",
        "Leave allocation out",
    ),
    Refusal(F.PRECISION, F.PRIOR, "its intervals rest on the outputs alone", "Leave prior out"),
    Refusal(F.PRECISION, F.QUESTION, "it estimates, and does not choose", _FOR_QUESTION),
    Refusal(F.RELATIVE, F.TARGET, _NO_BEST, _ABSOLUTE),
    Refusal(F.RELATIVE, F.TRADE_OFF, _NO_BEST, _ABSOLUTE),
    Refusal(F.STATISTIC, F.PROCEDURE, "its proof covers only means", _OTHER_RULE),
    Refusal(
        F.STATISTIC,
        F.LEARNED,
        "that prior starts from one or two outputs each, which show only a mean",
        "Leave prior out",
    ),
    Refusal(F.STATISTIC, F.VARIANCES, "they give only a mean's error", "Leave variances out"),
    Refusal(F.STATISTIC, F.PRIOR_ON_MEANS, "it is a guess of the mean", "Leave prior out"),
    Refusal(
        F.STATISTIC,
        F.START,
        "a run keeps only the means and spreads of such data",
        "Use analyze, resume a stored run, or leave data out",
    ),
    Refusal(
        F.SHAPE,
        F.BATCH_MEANS,
        "it would be that of the batches' means, which vary less than single outputs do",
        "Leave batch_means out",
    ),
)


def refuse(features: set[F]) -> None:
    """Raises ``InputError`` if two of these cannot be combined."""
    for one, other, reason, remedy in REFUSALS:
        if {one, other} <= features:
            raise (MeasureError if one in (F.STATISTIC, F.SHAPE) else InputError)(
                f"You cannot combine {one.value} with {other.value}: {reason}. {remedy}."
            )
