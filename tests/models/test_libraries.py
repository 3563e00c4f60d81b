"""The generators of numba and torch, a default for rng, and the caller's logging."""

import logging
import warnings

import numpy as np
import pytest

import orchestrator as rs
from tests.toys import assert_same, select

NUMBA = """
    import random
    import numba
    import numpy as np
    @numba.njit
    def draw():
        return np.random.normal() + random.gauss(0, 1)
    @numba.njit
    def reseed(seed):
        np.random.seed(seed)
        random.seed(seed)
    @numba.njit
    def uniform():
        return np.random.random()
"""
TORCH = """
    import torch
    reseed = torch.manual_seed
    def draw():
        return torch.randn(1).item()
    def uniform():
        return torch.rand(1, dtype=torch.float64).item()
"""


@pytest.fixture(params=["numba", "torch"])
def library(request, modules):
    pytest.importorskip(request.param)
    return modules(drawing={"numba": NUMBA, "torch": TORCH}[request.param])


def test_a_librarys_generator_is_seeded_for_each_replication(library, tmp_path):
    def alone(mu):
        return mu + library.draw()

    def now_and_then(mu, rng):  # so that it is first thought to need no seeding
        return rng.normal(mu) + (library.draw() if mu > 0.85 else 0)

    for model in (alone, now_and_then):
        folder = tmp_path / model.__name__
        result = select(model, stop=rs.Budget(200), run_dir=folder)
        library.draw()
        assert_same(result, select(model, stop=rs.Budget(200)))
        assert result.notes == ()
        outputs = rs.outputs(folder)
        assert outputs["output"].is_unique
        row = outputs.iloc[-1]
        plans = result.table[["mu"]]
        again = rs.rerun(model, plans, int(row.alternative), int(row.replication), seed=1)
        assert again == row.output


def test_its_stream_is_no_other_generators_and_the_callers_is_left_alone(library):
    pairs = []

    def model(mu, seed):
        own = library.uniform()
        library.reseed(seed)
        pairs.append((own, library.uniform(), np.random.random()))  # noqa: NPY002
        return mu + own

    library.reseed(5)
    expected = library.draw()
    library.reseed(5)
    select(model, stop=rs.Budget(400))
    assert library.draw() == expected
    assert np.abs(np.corrcoef(np.transpose(pairs))[0, 1:]).max() < 4 / np.sqrt(400)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_constant_seed_in_a_library_is_found(library):
    def model(mu, rng):
        library.reseed(0)
        return rng.normal(mu) + (library.draw() if draws else 0)

    draws = True
    assert "alike in different replications" in select(model, stop=rs.Budget(60)).notes[0]
    draws = False
    assert select(model, stop=rs.Budget(60)).notes == ()


def test_a_default_for_rng_is_no_generator_of_the_models_own():
    own = np.random.default_rng(5)

    def with_default(mu, rng=own):
        return rng.normal(mu)

    rng = np.random.default_rng(6)

    def noise():
        return rng.normal()

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        select(with_default, stop=rs.Budget(100))
    with pytest.warns(UserWarning, match="generator of its own, 'rng'"):
        select(lambda mu, rng: mu + noise(), stop=rs.Budget(60), audit=False)


def test_the_callers_logging_reaches_the_models_log(ray_cluster, tmp_path, request):
    log, handler = logging.getLogger("clinic"), logging.FileHandler(tmp_path / "own.log")
    handler.setFormatter(logging.Formatter("%(name)s says %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    request.addfinalizer(lambda: (log.removeHandler(handler), handler.close(), log.setLevel(0)))

    def model(mu, rng):
        logging.getLogger("clinic.rooms").info("closing at %s", mu)
        log.debug("too fine")
        return rng.normal(mu)

    select(model, stop=rs.Budget(50), workers=1, run_dir=tmp_path / "run")
    lines = (tmp_path / "run/model.log").read_text().splitlines()
    assert len(lines) == 50
    assert "[alternative 1, replication 3] clinic.rooms says closing at 0.4" in lines
