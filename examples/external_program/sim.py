"""A stand-alone simulator, which knows nothing of the orchestrator and could be in any language.

Customers who find every server busy are lost. How many servers earn the most?

orchestrator run --command "python sim.py --servers {servers} --seed {seed}" servers.csv \
    --maximize --objective profit --delta 1
"""

import argparse
import heapq
import json
import random

HOURS = 1000
ARRIVALS_PER_HOUR = 4  # each takes an hour on average
FARE, SERVER_COST = 20, 9

parser = argparse.ArgumentParser()
parser.add_argument("--servers", type=int, required=True)
parser.add_argument("--seed", type=int, required=True)
arguments = parser.parse_args()

generator = random.Random(arguments.seed)
free_at = [0.0] * arguments.servers
now, served, lost = 0.0, 0, 0
while (now := now + generator.expovariate(ARRIVALS_PER_HOUR)) < HOURS:
    if free_at[0] <= now:
        heapq.heapreplace(free_at, now + generator.expovariate(1))
        served += 1
    else:
        lost += 1

print(f"Simulated {HOURS} hours.")  # only the last line is read: a number, or a JSON object
profit = FARE * served / HOURS - SERVER_COST * arguments.servers
print(json.dumps({"profit": profit, "lost": lost / (served + lost)}))
