"""Pick the best simulated alternative, with a stated guarantee, for the fewest replications."""

import importlib
from typing import TYPE_CHECKING, Any

from orchestrator.shadowing import check_imports

check_imports()

# Names are imported on first use, so that the command line starts quickly.
_HOMES = {
    "orchestrator.api.analysis": "analyze",
    "orchestrator.api.ask_tell": "Request Study",
    "orchestrator.api.rerun": "rerun",
    "orchestrator.api.selection": "select start",
    "orchestrator.api.stored": "load outputs",
    "orchestrator.inputs.conditions": "Conditions",
    "orchestrator.inputs.factors": "factorial",
    "orchestrator.inputs.space": "Real Space Split",
    "orchestrator.procedures": (
        "KN NSGS Bechhofer Bootstrap Envelope Hoeffding MedianElimination Rinott "
        "SuccessiveElimination"
    ),
    "orchestrator.result": "Result",
    "orchestrator.run.background": "Run",
    "orchestrator.tables.files.reading": "read_table",
    "stopping.evidence": "State",
    "stopping.targets": "Ranks",
    "stopping.beliefs.learned": "Learned",
    "stopping.beliefs.priors": "NormalGamma",
    "stopping.question": "Constraint",
    "stopping.rules.budget": "Budget",
    "stopping.rules.eoc": "EOC",
    "stopping.rules.knowledge_gradient": "KnowledgeGradient",
    "stopping.rules.pgs": "PCS PGS",
    "stopping.rules.precision": "Precision",
    "stopping.rules.value_of_information": "ValueOfInformation",
    "stopping.validation": "InputError",
    "workers.call.command": "Command",
    "workers.errors": "ModelError RunError",
    "workers.call.simulation": "vectorized",
}

__all__ = [
    "EOC",
    "KN",
    "NSGS",
    "PCS",
    "PGS",
    "Bechhofer",
    "Bootstrap",
    "Budget",
    "Command",
    "Conditions",
    "Constraint",
    "Envelope",
    "Hoeffding",
    "InputError",
    "KnowledgeGradient",
    "Learned",
    "MedianElimination",
    "ModelError",
    "NormalGamma",
    "Precision",
    "Ranks",
    "Real",
    "Request",
    "Result",
    "Rinott",
    "Run",
    "RunError",
    "Space",
    "Split",
    "State",
    "Study",
    "SuccessiveElimination",
    "ValueOfInformation",
    "analyze",
    "factorial",
    "load",
    "outputs",
    "read_table",
    "rerun",
    "select",
    "start",
    "vectorized",
]

if TYPE_CHECKING:
    from orchestrator.api.analysis import analyze
    from orchestrator.api.ask_tell import Request, Study
    from orchestrator.api.rerun import rerun
    from orchestrator.api.selection import select, start
    from orchestrator.api.stored import load, outputs
    from orchestrator.inputs.conditions import Conditions
    from orchestrator.inputs.factors import factorial
    from orchestrator.inputs.space import Real, Space, Split
    from orchestrator.procedures import (
        KN,
        NSGS,
        Bechhofer,
        Bootstrap,
        Envelope,
        Hoeffding,
        MedianElimination,
        Rinott,
        SuccessiveElimination,
    )
    from orchestrator.result import Result
    from orchestrator.run.background import Run
    from orchestrator.tables.files.reading import read_table
    from stopping.beliefs.learned import Learned
    from stopping.beliefs.priors import NormalGamma
    from stopping.evidence import State
    from stopping.question import Constraint
    from stopping.rules.budget import Budget
    from stopping.rules.eoc import EOC
    from stopping.rules.knowledge_gradient import KnowledgeGradient
    from stopping.rules.pgs import PCS, PGS
    from stopping.rules.precision import Precision
    from stopping.rules.value_of_information import ValueOfInformation
    from stopping.targets import Ranks
    from stopping.validation import InputError
    from workers.call.command import Command
    from workers.call.simulation import vectorized
    from workers.errors import ModelError, RunError
else:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(importlib.import_module(home), name)
                return globals()[name]
        raise AttributeError(f"module 'orchestrator' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
