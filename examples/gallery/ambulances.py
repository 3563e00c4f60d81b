"""A search: where in a city of 20 by 20 should a fourth ambulance base go?

The model is the ambulance service of SimOpt, by Eckman, Henderson, Shashaani and others.

pip install simoptlib
"""

from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.models.ambulance import Ambulance

import orchestrator as rs


def simulate(x, y, rng):
    """One day of calls, with bases at (5, 5), (5, 15), (15, 15) and (x, y)."""
    model = Ambulance({"variable_base_count": 1, "variable_locs": [x, y]})
    # SimOpt has generators of its own, each of which takes six numbers as its seed.
    seeds = rng.integers(1, 2**31, (model.n_rngs, 6)).tolist()
    model.before_replicate([MRG32k3a(tuple(seed)) for seed in seeds])
    day, _ = model.replicate()
    return {"minutes to respond": day["avg_response_time"]}


result = rs.select(
    simulate,
    rs.Space(x=rs.Real(0, 20), y=rs.Real(0, 20)),
    objective="minutes to respond",
    direction="minimize",
    stop=rs.PGS(0.25),  # 15 seconds
    crn=True,  # every pair of sites gets the same calls
    seed=1,
    workers=0,
)
print(result)
result.plot("factors").savefig("gallery-ambulances.png")
