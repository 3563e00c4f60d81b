"""Write a search's generations and cohorts to the journal, and read them back."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from orchestrator.search.course import Cohort, Course, Generation
from orchestrator.store.local.journal import Record, Writer


def write_generation(journal: Writer, generation: Generation) -> None:
    """It waits for its first outputs, so that a run without any stays free to begin otherwise."""
    header = {name: int(getattr(generation, name)) for name in ("start", "first", "count")}
    arrays = generation.conditions, generation.designs, generation.points, generation.places
    journal.ahead_of_next({"kind": "generation", **header}, [each.ravel() for each in arrays])


def write_cohort(journal: Writer, cohort: Cohort) -> None:
    arrays = cohort.designs.ravel(), cohort.surrounded, cohort.carried, cohort.leaders
    journal.append({"kind": "cohort", "number": cohort.number}, arrays)


def read_course(records: Iterable[Record]) -> Course:
    course = Course()
    for header, stored in records:
        if header["kind"] not in ("generation", "cohort"):
            continue
        arrays: list[Any] = [a.astype(float if a.dtype.kind == "f" else np.int64) for a in stored]
        if header["kind"] == "generation":
            conditions, designs, points, places = arrays
            generation = Generation(
                **{name: header[name] for name in ("start", "first", "count")},
                conditions=conditions,
                designs=designs.reshape(places.max() + 1, -1),
                points=points.reshape(len(places), -1),
                places=places,
            )
            course.generations.append(generation)
        else:
            designs, surrounded, carried, leaders = arrays
            course.cohort = Cohort(
                number=header["number"],
                designs=designs.reshape(len(surrounded), -1),
                surrounded=surrounded > 0,
                carried=carried,
                leaders=leaders,
            )
    return course
