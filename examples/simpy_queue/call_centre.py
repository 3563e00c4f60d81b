"""A call centre in SimPy: which team is the cheapest that answers 80% of calls in time?

orchestrator run call_centre.py staffing.csv --minimize --objective wages --delta 0.5 \\
    --at-least in_time=0.8 --tolerance in_time=0.01
"""

import simpy

HOURS = 8
CALLS_PER_HOUR = 30
PATIENCE = 4  # minutes that a caller waits, on average, before hanging up
IN_TIME = 0.5  # minutes within which a call should be answered
LOST_CALL = 18


def simulate(agents, minutes_per_call, wage, rng):
    """One day: costs per hour, and the shares of calls that were answered in time, and lost."""
    env = simpy.Environment()
    desks = simpy.Resource(env, capacity=agents)
    hung_up, in_time = [], []

    def call(length, patience):
        began = env.now
        with desks.request() as turn:
            yield turn | env.timeout(patience)
            hung_up.append(not turn.triggered)
            in_time.append(turn.triggered and env.now - began <= IN_TIME)
            if turn.triggered:
                yield env.timeout(length)

    def callers():
        while True:
            yield env.timeout(rng.exponential(60 / CALLS_PER_HOUR))
            if env.now > 60 * HOURS:
                return
            env.process(call(rng.exponential(minutes_per_call), rng.exponential(PATIENCE)))

    env.process(callers())
    env.run()  # until the day's last caller is served or gone
    return {
        "wages": agents * wage,
        "in_time": sum(in_time) / len(in_time),
        "cost": agents * wage + LOST_CALL * sum(hung_up) / HOURS,
        "lost": sum(hung_up) / len(hung_up),
    }
