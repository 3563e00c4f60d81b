"""How far a run is: shown live, and kept in status.json."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypedDict

from orchestrator.store.local.folder import Folder
from stopping.answer import Answer, Effort
from workers.task import Task

if TYPE_CHECKING:  # the coordinator does without pandas
    from orchestrator.inputs.alternatives import Alternatives


class Running(TypedDict):
    """A task under way: its first replication, how many it has, and for how long."""

    alternative: int
    replication: int
    replications: int
    seconds: float


class Contender(TypedDict):
    """A leader, or one of those that most threaten the answer."""

    alternative: int  # the position of its sample
    design: list[float] | None  # in a search, in place of that position
    estimate: float | None  # of the first objective, in the user's sign
    stderr: float | None
    replications: int
    leads: bool
    undecided: bool


def running(task: Task, seconds: float) -> Running:
    return Running(
        alternative=int(task.alternative[0]),
        replication=int(task.first[0]),
        replications=int(task.count.sum()),
        seconds=seconds,
    )


@dataclass(frozen=True, kw_only=True)
class Progress:
    replications: int = 0  # finished, whether or not they are in the posterior yet
    first_stage: int = 0  # the replications before the first decision
    leader: int | None = None
    leaders: int = 0  # how many would be selected now
    undecided: int | None = None  # alternatives
    contenders: list[Contender] = dataclasses.field(default_factory=list)
    trace: list[tuple[int, float]] = dataclasses.field(default_factory=list)  # thinned
    holding: str = ""  # why the run goes on, if the value has passed the threshold
    stage: str = ""  # of a search, in words
    design: list[float] | None = None  # its leader, in place of a position
    quantity: str = ""
    value: float | None = None
    threshold: float | None = None
    workers: int = 0
    nodes: dict[str, int] = dataclasses.field(default_factory=dict)  # the workers on each, by name
    idle: int = 0
    oldest: Running | None = None
    retries: int = 0  # tasks that lost their worker, over all calls of the run
    remaining: int | None = None  # replications, roughly; of the first stage while that lasts
    remaining_seconds: float | None = None
    advice: str = ""  # from the rule
    notice: str = ""  # from the pool
    seconds: float = 0.0  # these three are summed over all calls of the run
    busy_seconds: float = 0.0
    worker_seconds: float = 0.0

    @classmethod
    def of(cls, folder: Folder | None) -> "Progress":
        """As last written in a run's folder."""
        status = (folder and folder.status()) or {}
        names = status.keys() & {field.name for field in dataclasses.fields(cls)}
        return cls(**{name: status[name] for name in names})

    def effort(self, answer: Answer) -> Effort:
        """What a run took that ends here."""
        return Effort(
            discarded=max(self.replications - answer.spent, 0),
            seconds=self.seconds,
            busy_seconds=self.busy_seconds,
            worker_seconds=self.worker_seconds,
        )

    def line(self, alternatives: "Alternatives") -> str:
        left = self.remaining_seconds
        if self.leader is None and not self.replications:
            return "Starting"
        if self.leader is None and not self.stage:
            done = min(self.replications, self.first_stage - (self.remaining or 0))
            line = f"{done:,} of {self.first_stage:,} replications of the first stage"
            return line + (f" | about {duration(left)} left in it" if left else "")
        parts = [f"{self.replications:,} replications", *filter(None, [self.stage])]
        if self.leaders > 1:
            parts.append(f"{self.leaders:,} leaders")
        elif self.design is not None:
            parts.append(f"leader {alternatives.of_designs(self.design).label(0)}")
        elif self.leader is not None:
            parts.append(f"leader {alternatives.sample_label(self.leader)}")
        if self.undecided is not None:
            parts.append(f"{self.undecided:,} undecided")
        if self.value:  # a bound on a probability stays at 0 for long, and says nothing there
            goal = "" if self.threshold is None else f" (threshold {self.threshold:,.6g})"
            parts.append(f"{self.quantity} {self.value:,.4g}{goal}")
        if self.holding:
            parts.append(f"going on: {self.holding}")
        if left:
            parts.append(f"roughly {duration(left)} left")
        return " | ".join(parts)


class Listener(Protocol):
    """Whoever follows a run."""

    follows: bool  # whether it has any use for the progress

    def show(self, progress: Progress) -> None:
        """Called several times a second."""

    def inform(self, message: str) -> None:
        """Of something that may interest."""

    def say(self, message: str) -> None:
        """Something that the user must know."""


def duration(seconds: float) -> str:
    """In whole units, of which it has at least two."""
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
