"""From settings to the belief, the goal, the rule and the allocation that carry them out."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from orchestrator import allocation as allocations
from orchestrator.study.plugins import OwnAllocation, OwnRule
from orchestrator.study.refusals import refuse
from orchestrator.study.settings import Settings
from stopping.beliefs import priors
from stopping.beliefs.base import Belief
from stopping.beliefs.independent import Independent
from stopping.beliefs.joint import KnownCovariance, PlugIn
from stopping.beliefs.learned import Learned, Learning
from stopping.beliefs.marginal import Marginal
from stopping.beliefs.paired import Paired
from stopping.beliefs.several import Several
from stopping.evidence import Allocate, Setup
from stopping.features import Feature
from stopping.goals.base import Goal
from stopping.goals.best import Best
from stopping.goals.feasible import Feasible
from stopping.goals.ranks import Ranking
from stopping.rules.base import Rule, Stop
from stopping.rules.relative import Relative
from stopping.targets import Target
from stopping.validation import InputError

_BELIEFS: dict[bool | str, type[Belief]] = {
    False: Independent,
    True: Paired,
    "plug-in": PlugIn,
    "marginal": Marginal,
}

_CROWD = 1_000  # alternatives, from which the first stage is most of a run


class Stack(NamedTuple):
    """The parts of one run. The goal holds the belief."""

    goal: Goal
    rule: Rule
    allocate: Allocate


def assemble(settings: Settings, *, has_data: bool = False, sampling: bool = True) -> Stack:
    """Raises ``InputError`` if the settings cannot be combined."""
    prior, target = priors.named(settings.prior), Target.of(settings.target, settings.k)
    setup = Setup(
        k=settings.k,
        n0=settings.n0,
        sign=settings.sign,
        crn=settings.crn,
        variances=settings.variances,
        costs=settings.costs,
        assume_normal=settings.assume_normal,
        target=target,
        sampling=sampling,
        first_counts=prior.first_counts(settings.k, settings.seed),
    )
    stop = settings.stop if isinstance(settings.stop, Stop) else OwnRule(settings.stop)
    # A procedure keeps its own statistics, so it needs no belief about common random numbers.
    crn = Feature.PROCEDURE not in stop.features and settings.crn
    given, question = settings.allocation, settings.question
    name = given if isinstance(given, str) else None
    dimensions = 0 if setup.variances is None else setup.variances.ndim
    asked = {
        Feature.ALLOCATION: name != "auto",
        Feature.COVARIANCE: dimensions == 2,
        Feature.CRN: settings.crn,
        Feature.DATA: has_data,
        Feature.INDEPENDENT: not settings.crn,
        Feature.INNER_RANKS: not target.leading or len(target.places) == settings.k > 1,
        Feature.PAIRED: crn is True,
        Feature.PLUG_IN: crn == "plug-in",
        Feature.QUESTION: question is not None,
        Feature.START: has_data and sampling,
        Feature.TRADE_OFF: question is not None and len(question.objectives) > 1,
        Feature.TARGET: not target.single_best,
        Feature.VARIANCE_EACH: dimensions == 1,
        Feature.VARIANCES: dimensions,
    }
    refuse(stop.features | prior.features | {feature for feature, on in asked.items() if on})

    rule = stop.start(setup)
    kind: Callable[..., Belief] = KnownCovariance if crn is True and dimensions else _BELIEFS[crn]
    if isinstance(prior, Learned):
        kind = partial(
            Learning,
            predictors=settings.predictors,
            seed=settings.seed,
            delta=rule.aim.delta,
            relative=isinstance(rule, Relative),
        )
    goal: Goal
    if question is not None:
        goal = Feasible(Several(setup, question, lambda setup: kind(setup, prior)), rule.aim)
    elif rule.aim.deltas is not None:
        raise InputError(
            "A delta for each of several objectives needs a direction for each, as in "
            "direction={'cost': 'minimize', 'served': 'maximize'} (--trade-off)."
        )
    elif (belief := kind(setup, prior)).independent and target.single_best:
        goal = Best(belief, rule.aim, target)
    else:
        goal = Ranking(belief, rule.aim, target, setup.sign)
    if name is None:
        return Stack(goal, rule, OwnAllocation(given))
    allocate = rule.allocation(name, lambda name: allocations.named(name, goal))
    if isinstance(rule, Relative):
        allocate = allocations.RelativeAllocation(name, rule)
    return Stack(goal, rule, allocate)


def could_learn(settings: Settings) -> bool:
    """Whether a run with the default prior is mostly first stage, and could learn one instead."""
    if settings.k < _CROWD or not isinstance(settings.prior, str) or settings.prior != "reference":
        return False
    try:
        assemble(dataclasses.replace(settings, prior=Learned()))
    except InputError:
        return False
    return True
