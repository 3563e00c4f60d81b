"""The bank of Ciw's tutorial: how many tellers keep the mean wait under 3 minutes, by demand?"""

import ciw
import numpy as np

import orchestrator as rs


def simulate(tellers, per_hour, seed):
    ciw.seed(seed)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(per_hour / 60)],
        service_distributions=[ciw.dists.Exponential(1 / 10)],
        number_of_servers=[tellers],
    )
    day = ciw.Simulation(network)
    day.simulate_until_max_time(480)
    return {"wait": np.mean([customer.waiting_time for customer in day.get_all_records()])}


if __name__ == "__main__":
    result = rs.select(
        simulate,
        rs.factorial(tellers=range(1, 9)),
        conditions=rs.Conditions(rs.factorial(per_hour=[6, 12, 18, 24, 30]), across="each"),
        objective="tellers",
        direction="minimize",
        constraints=[rs.Constraint("wait", at_most=3, tolerance=0.5)],
        stop=rs.PGS(0.5),
        seed=1,
    )
    print(result)
    result.report("bank.html")
