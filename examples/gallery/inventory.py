"""A trade-off: what does it cost to serve more of the demand from stock?

The model is the (s, S) inventory of the SimOpt library, by Eckman, Henderson, Shashaani and others.

pip install simoptlib
"""

from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.models.sscont import SSCont

import orchestrator as rs


def simulate(reorder, batch, rng):
    """100 days of ordering at least `batch` units whenever stock falls below `reorder`."""
    model = SSCont({"s": reorder, "S": reorder + batch})
    # SimOpt has generators of its own, each of which takes six numbers as its seed.
    seeds = rng.integers(1, 2**31, (model.n_rngs, 6)).tolist()
    model.before_replicate([MRG32k3a(tuple(seed)) for seed in seeds])
    days, _ = model.replicate()
    return {
        "daily cost": days["avg_order_costs"] + days["avg_holding_costs"],
        "percent on time": 100 * days["on_time_rate"],
    }


result = rs.select(
    simulate,
    rs.factorial(reorder=[400, 600, 800, 1000], batch=[100, 500, 1000]),
    direction={"daily cost": "minimize", "percent on time": "maximize"},
    stop=rs.PGS({"daily cost": 20, "percent on time": 2}),
    crn=True,  # every policy meets the same demand
    seed=1,
    workers=0,
)
print(result)
result.plot("question").savefig("gallery-inventory.png")
