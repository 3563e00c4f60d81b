"""With ``ciw.seed``, without it, and with networks as the alternatives."""

import statistics

import ciw

ARRIVALS = ciw.dists.Exponential(rate=0.2)
WARM_UP = 20
ROUTING = [[0.0, 0.6], [0.1, 0.0]]


def mean_wait(network):
    run = ciw.Simulation(network)
    run.simulate_until_max_time(200)
    return statistics.mean(
        r.waiting_time for r in run.get_all_records() if r.arrival_date > WARM_UP
    )


def counter(servers, seed):
    ciw.seed(seed)
    return mean_wait(
        ciw.create_network(
            arrival_distributions=[ARRIVALS],
            service_distributions=[ciw.dists.Exponential(rate=0.1)],
            number_of_servers=[servers],
        )
    )


def cafe(tills, rng):
    return mean_wait(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(0.3), None],
            batching_distributions=[ciw.dists.Poisson(1.5), ciw.dists.Deterministic(1)],
            service_distributions=[ciw.dists.Uniform(1, 2), ciw.dists.Erlang(1.0, 3)],
            routing=ROUTING,
            number_of_servers=[1, tills],
        )
    )


def with_shifts(servers):
    return ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([1, 2, 4, 3, 1])],
        service_distributions=[ciw.dists.Gamma(2, 2)],
        number_of_servers=[ciw.Schedule(numbers_of_servers=[servers, 1], shift_end_dates=[30, 50])],
    )


def what_if():
    global WARM_UP
    ARRIVALS.rate = 0.3
    ROUTING[0][1] = 0.9
    WARM_UP = 50


CASES = {
    "Ciw counter": (counter, [{"servers": n} for n in (2, 3, 4)]),
    "Ciw cafe": (cafe, [{"tills": n} for n in (1, 2, 3)]),
    "Ciw shifts": (mean_wait, [with_shifts(n) for n in (2, 3, 4)]),
}
