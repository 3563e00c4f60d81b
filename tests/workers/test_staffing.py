from collections import Counter

import pytest

from workers.ray import cluster
from workers.ray.sharing import Holding
from workers.ray.staffing import ClusterState, Planner, Post, Staffing

CPU = {"CPU": 1.0}


def planner(workers=None):
    return Planner(Staffing(workers=workers, need=CPU, remote=None, timeout=None, fixed=False), 0)


def survey(free, *, now=0.0, placed=(), waiting=(), others=()):
    """Of the nodes a and b, with four CPUs each."""
    return ClusterState(
        now=now,
        nodes={"a": {"CPU": 4}, "b": {"CPU": 4}},
        free={node: {"CPU": cpus} for node, cpus in zip("ab", free, strict=True)},
        placed=Counter(placed),
        busy=0,
        waiting=list(waiting),
        others=list(others),
    )


def test_the_default_asks_only_for_what_is_free_and_names_the_node():
    assert Counter(planner().plan(survey((3, 1))).hire) == {"a": 3, "b": 1}
    assert planner().plan(survey((0, 0), placed="aaab")).hire == []
    assert planner().plan(survey((0, 1), placed="aaab")).hire == ["b"]


def test_a_number_of_workers_is_asked_for_whatever_is_free():
    assert planner(10).plan(survey((3, 1))).hire == [None] * 10


def test_a_run_keeps_its_half_when_another_is_short():
    full = {"placed": "aaaabbbb"}
    assert planner().plan(survey((0, 0), others=[Holding(CPU, 0, True)], **full)).most == 4
    assert planner().plan(survey((0, 0), others=[Holding(CPU, 0, False)], **full)).most is None


def test_resources_are_not_blamed_for_workers_that_are_starting():
    starting, starved = planner(), planner()
    posts = [Post(0.0, node) for node in starting.plan(survey((4, 4))).hire]
    starting.plan(survey((0, 0), now=20, waiting=posts))
    assert starting.notice == "Waiting for the workers to start."
    starved.plan(survey((0, 0)))
    starved.plan(survey((0, 0), now=20))
    assert "1 CPU, and no node has that free" in starved.notice


@pytest.mark.parametrize(
    ("gpus", "each", "fit"), [(2, 0.6, 2), (4, 0.3, 12), (3, 2, 1), (1, 0.1, 10)]
)
def test_a_fraction_of_a_gpu_lies_on_one_device(gpus, each, fit):
    assert cluster.room({"a": {"GPU": gpus}}, {"GPU": each}) == fit
