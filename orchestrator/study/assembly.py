"""Build a study's beliefs, goal, stopping rule and allocation from its settings."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from orchestrator import allocation as allocations
from orchestrator.procedures.bounded import Bounded
from orchestrator.procedures.envelope import Envelope, PlainEnvelope
from orchestrator.study.plugins import OwnAllocation, OwnRule
from orchestrator.study.refusals import refuse
from orchestrator.study.settings import Settings, check_round
from stopping.arrays import Ints
from stopping.beliefs import priors
from stopping.beliefs.anchored import Anchored
from stopping.beliefs.base import Belief
from stopping.beliefs.independent import Independent
from stopping.beliefs.joint import KnownCovariance, PlugIn
from stopping.beliefs.learned import Learned, Learning
from stopping.beliefs.marginal import Marginal
from stopping.beliefs.paired import Paired
from stopping.estimates import Beliefs
from stopping.features import Feature
from stopping.goals.base import Allocate, Goal
from stopping.goals.best import Best
from stopping.goals.conditions import ByCondition
from stopping.goals.feasible import Feasible
from stopping.goals.ranks import Ranking
from stopping.measures import MeasureError
from stopping.rules.base import Rule, Stop
from stopping.rules.budget import Budget
from stopping.rules.pgs import PGS
from stopping.rules.precision import Precision
from stopping.rules.relative import Relative
from stopping.seed_pool import SeedPool
from stopping.setup import Setup
from stopping.targets import Target
from stopping.validation import InputError
from workers.output_table import OutputTable

_BELIEFS: dict[bool | str, type[Belief]] = {
    False: Independent,
    True: Paired,
    "plug-in": PlugIn,
    "marginal": Marginal,
}

_CROWD = 1_000  # alternatives, from which the first stage is most of a run


class Stack(NamedTuple):
    """The parts of one run."""

    beliefs: Beliefs
    goal: Goal
    rule: Rule
    allocate: Allocate


def assemble(settings: Settings, *, has_data: bool = False, sampling: bool = True) -> Stack:
    """Raises ``InputError`` if the settings cannot be combined."""
    prior, across = priors.named(settings.prior), settings.across
    target = Target.of(settings.target, settings.k, limited=bool(settings.constraints))
    can_learn = settings.seed_pool > 1 or not settings.crn  # a small study has plain common seeds
    setup = Setup(
        k=settings.k,
        n0=min(settings.n0, across.count) if across.finite else settings.n0,
        sign=settings.question.sign,
        crn=settings.paired,
        variances=settings.variances,
        costs=settings.costs,
        assume_normal=settings.assume_normal,
        target=target,
        sampling=sampling,
        batch_size=settings.batch_size,
        outputs=settings.required,
        first_counts=prior.first_counts(settings.k, settings.seed) if can_learn else None,
        seeds=SeedPool(settings.seed_pool, settings.streams),
        across=across,
        race=settings.race,
    )
    stop = settings.stop if isinstance(settings.stop, Stop) else OwnRule(settings.stop)
    # A procedure keeps its own statistics, so it needs no belief about common random numbers.
    crn = Feature.PROCEDURE not in stop.features and settings.paired
    has_data |= settings.data is not None
    given, question = settings.allocation, settings.question
    name = given if isinstance(given, str) else None
    several = len(question.objectives) > 1
    dimensions = 0 if setup.variances is None else setup.variances.ndim
    asked = {
        Feature.ALLOCATION: name != "auto",
        Feature.ANCHORED: settings.crn and isinstance(prior, Learned),
        Feature.APART: across.apart,
        Feature.BATCH_MEANS: settings.batch_means > 1,
        Feature.CASES: across.finite,
        Feature.CONDITIONS: across,
        Feature.COVARIANCE: dimensions == 2,
        Feature.CRN: settings.crn,
        Feature.DATA: has_data,
        Feature.GIVEN_PRIOR: Feature.PRIOR in prior.features and not isinstance(prior, Learned),
        Feature.INDEPENDENT: not settings.crn,
        Feature.INNER_RANKS: not target.leading or len(target.places) == settings.k > 1,
        Feature.LONG_RUN: across and not across.finite,
        Feature.ORDER: target.ordered or not target.leading,
        Feature.OTHER_POSTERIOR: isinstance(settings.crn, str),
        Feature.PAIRED: crn is True,
        Feature.PLUG_IN: crn == "plug-in",
        Feature.QUESTION: question.weighs,
        Feature.SEARCH: settings.race,
        Feature.OTHER_RULE: not isinstance(stop, PGS | Envelope | Budget),
        Feature.SHAPE: not all(each.of_means for each in question.statistics.values()),
        Feature.SKIP: settings.on_error == "skip",
        Feature.START: has_data and sampling,
        Feature.STATISTIC: question.statistics,
        Feature.TRADE_OFF: several,
        Feature.TARGET: not target.single_best or (question.target == "median" and several),
        Feature.VARIANCE_EACH: dimensions == 1,
        Feature.VARIANCES: dimensions,
    }
    refuse(stop.features | prior.features | {feature for feature, on in asked.items() if on})

    rule = stop.start(setup)
    if sampling and setup.first_counts is None:
        check_round(settings.k * setup.n0)
    for each in question.statistics.values() if sampling else ():
        counts = across.possible(np.full(setup.k, max(each.fewest, setup.n0)), np.zeros(1, int))
        afford(stop, setup, counts, each.words())
    remedy = "That is what it takes to meet the rarest condition; raise its weight, or make it 0"
    check_round(settings.k * across.to_meet_all, remedy)
    if rule.aim.limit is not None:  # other rules may cut their rounds, whatever the batch size
        check_round(settings.batch_size)
    if settings.data is not None:
        settings.data.check(settings.required)
    kind: Callable[..., Belief] = KnownCovariance if crn is True and dimensions else _BELIEFS[crn]
    if isinstance(prior, Learned) and can_learn:
        kind = partial(
            Anchored if crn else Learning,
            predictors=settings.predictors,
            seed=settings.seed,
            delta=rule.aim.delta,
            relative=isinstance(rule, Relative),
        )
    deltas = question.deltas(rule.aim.delta or 0.0, rule.aim.deltas)
    sizes = [0.0] if isinstance(rule, Relative) else deltas  # a share is no size
    beliefs = Beliefs(question, setup, lambda setup: kind(setup, prior), sizes)
    alone = beliefs.first.independent and target.single_best
    pooled = Feasible if question.weighs or settings.race else Best if alone else Ranking
    goal = (ByCondition if across.apart else pooled)(beliefs, rule.aim)
    if name is None:
        return Stack(beliefs, goal, rule, OwnAllocation(given))
    allocate = rule.allocation(name, lambda name: allocations.named(name, goal))
    if isinstance(rule, Relative):
        allocate = allocations.RelativeAllocation(name, rule)
    return Stack(beliefs, goal, rule, allocate)


def afford(stop: Stop, setup: Setup, counts: Ints, measure: str) -> None:
    """Raises if the first stage cannot grow to the ``counts`` that a statistic needs."""
    try:
        stop.start(dataclasses.replace(setup, first_counts=counts))
        check_round(counts.sum(dtype=float), "Ask about a less extreme quantile")
    except InputError as error:
        raise MeasureError(
            f"{measure} needs {counts.max():,} replications of an alternative before it can be "
            f"estimated. {error}"
        ) from None


def refuse_outside(rule: Rule, settings: Settings, outputs: OutputTable, when: str) -> None:
    """Raises ``InputError`` if outputs that the rule may never see contradict its bounds."""
    for name in settings.required if getattr(settings.stop, "bounds", None) else ():
        values = outputs.column(name)[outputs.done]
        for extreme in (values.min(), values.max()) if len(values) else ():
            if objection := rule.objection(name, extreme):
                raise InputError(
                    f"{when}, the model returned {float(extreme)!r}, which {objection}. "
                    "The promise rests on those bounds: widen them, or leave them out."
                )


def could_learn(settings: Settings) -> bool:
    """Whether a run with the default prior is mostly first stage, and could learn one instead."""
    if settings.k < _CROWD or not isinstance(settings.prior, str) or settings.prior != "reference":
        return False
    return _could_take(settings, prior=Learned())


def could_pair(settings: Settings) -> bool:
    """Whether a run over a list has no common random numbers, and could gain from them."""
    stop, alone = settings.stop, settings.k == settings.across.width
    gains = not isinstance(stop, Bounded | PlainEnvelope) and not alone
    gains &= not isinstance(stop, Precision) or stop.baseline is not None
    return gains and not (settings.crn or settings.race) and _could_take(settings, crn=True)


def _could_take(settings: Settings, **options: Any) -> bool:
    try:
        assemble(dataclasses.replace(settings, **options))
    except InputError:
        return False
    return True
