"""A tail: which defence of a network of 50 computers does best in the worst tenth of outbreaks?

The model is the virus on a network that ships with Mesa, by the Project Mesa team.

pip install "mesa<3.5" networkx
"""

import random

from mesa.examples import VirusOnNetwork

import orchestrator as rs

DEFENCES = {
    "none": {},
    "halve the links": {"avg_node_degree": 1.5},
    "halve the spread": {"virus_spread_chance": 0.2},
    "scan twice as often": {"virus_check_frequency": 0.8},
    "double the immunity": {"gain_resistance_chance": 1.0},
}


def simulate(defence, rng):
    """One outbreak, over 30 steps."""
    links, seed = rng.integers(2**32, size=2).tolist()
    random.seed(links)  # the model draws its network from Python's global generator
    network = VirusOnNetwork(num_nodes=50, seed=seed, **DEFENCES[defence])
    for _ in range(30):
        network.step()
    return {"peak infections": max(network.datacollector.model_vars["Infected"])}


result = rs.select(
    simulate,
    list(DEFENCES),
    objective="tail_mean(peak infections, 0.9)",
    direction="minimize",
    stop=rs.PGS(1),  # one computer
    n0=100,  # ten outbreaks in the tail, to begin with
    seed=1,
    workers=0,
)
print(result)
result.plot("spread").savefig("gallery-virus.png")
