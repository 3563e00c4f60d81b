import pickle
import random

import pytest

import orchestrator as rs
from tests.toys import MEANS, assert_same, noisy, select


def study(**options):
    return rs.Study(MEANS, **{"direction": "maximize", "stop": rs.PGS(0.1), "seed": 1} | options)


def answer(request):
    return noisy(request.alternative["mu"], request.rng)


def finish(open_study, out=()):
    out, order = list(out), random.Random(0)
    while not open_study.done:
        out += open_study.ask(order.randint(1, 9))
        order.shuffle(out)
        request = out.pop()
        open_study.tell(request, answer(request))
    return open_study.result()


@pytest.mark.parametrize("options", [{}, {"crn": True}, {"stop": rs.KN(0.5)}])
def test_outputs_in_any_order_give_the_result_of_select(options):
    assert_same(finish(study(**options)), select(**options))


def test_refused_outputs_do_no_harm():
    open_study = study()
    first, second = open_study.ask(2)
    open_study.tell(first, answer(first))
    for request, output, said in [
        (first, 1.0, "told already"),
        ((4, 0), 1.0, "not asked for"),
        ((99, 0), 1.0, "not asked for"),
        (study(seed=2).ask(2)[1], 1.0, "another study"),
        ("first", 1.0, "takes a request"),
        (second, float("inf"), "not a finite number"),
        (second, "1.0", "not a number"),
    ]:
        with pytest.raises(rs.InputError, match=said):
            open_study.tell(request, output)
    assert_same(finish(open_study, [second]), select())


def test_a_look_or_a_pickle_midway_changes_nothing():
    open_study = study()
    for request in open_study.ask() + open_study.ask():
        open_study.tell((request.index, request.replication), answer(request))
    so_far = open_study.result()
    assert (so_far.reason, so_far.guaranteed, so_far.replications) == ("unfinished", False, 50)
    assert_same(finish(pickle.loads(pickle.dumps(open_study))), select())


def test_a_rule_that_raises_once_does_not_lose_the_round():
    answers = iter([None, True])
    open_study = study(stop=lambda state: next(answers))
    *early, last = open_study.ask()
    for request in early:
        open_study.tell(request, answer(request))
    with pytest.raises(rs.InputError, match="True or False"):
        open_study.tell(last, answer(last))
    assert open_study.ask() == []
    assert open_study.result().replications == 50


@pytest.mark.parametrize(
    ("good", "bad"), [({"cost": 1}, {"cost": float("nan")}), ({"cost": 1}, {}), ({}, {"cost": 1})]
)
def test_an_output_with_a_columns_name_is_told_always_or_never(good, bad):
    asked = {"direction": "minimize", "objective": "cost", "stop": rs.PGS(0.5), "seed": 1}
    limit = rs.Constraint("wait", at_most=5, tolerance=1)
    plans = rs.Study(rs.factorial(cost=[1, 2]), constraints=[limit], **asked)
    first, *rest = plans.ask()
    plans.tell(first, {"wait": 0} | good)
    with pytest.raises(rs.InputError, match="Nothing was changed"):
        plans.tell(rest[0], {"wait": 0} | bad)
    for request in rest:
        plans.tell(request, {"wait": request.rng.normal()} | good)
    assert plans.result().replications == 20
