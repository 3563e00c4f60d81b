"""Faults that could hide behind another output, an early end or a resume."""

import asyncio
import functools
import sys
import time

import numpy as np
import pytest

import orchestrator as rs
from orchestrator.run.probe import Probe
from orchestrator.run.rig import Rig
from orchestrator.study.round import Round
from tests.toys import MEANS, assert_same, select
from workers.output_table import OutputTable
from workers.task import Batch

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LOOSE = {"direction": "maximize", "stop": rs.PGS(5)}
PROGRAM = """
import json, random, sys
seeded, fixed = random.Random(sys.argv[1]), random.Random(0)
for row in range(int(sys.argv[2])):
    mu = float(sys.argv[3])
    y, wait = seeded.gauss(mu, 1), fixed.gauss(mu, 1)
    print(json.dumps(dict(cost=mu, row=row, y=y, wait=wait)))
"""


def program(per_call):
    with open("sim.py", "w") as file:
        file.write(PROGRAM)
    words = [sys.executable, "-S", "sim.py", "{seed}", "{count}", "{mu}"]
    return rs.Command(words, per_call=per_call)


def test_per_call_is_fixed_for_a_stored_run():
    options = {"objective": "y", "run_dir": "run", "accept_model_change": True}
    select(program(10), MEANS[:2], stop=rs.Budget(20), **options)
    with pytest.raises(rs.InputError, match="per_call=10, not 20"):
        select(program(20), MEANS[:2], stop=rs.Budget(40), **options)
