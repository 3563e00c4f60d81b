"""A call centre in SimPy: which team is the cheapest that answers 80% of all calls in time?

orchestrator run call_centre.py staffing.csv --minimize --objective wages --delta 0.5 \\
    --at-least "ratio(prompt, calls)=0.8" --tolerance "ratio(prompt, calls)=0.01"
"""

import simpy

HOURS = 8
CALLS_PER_HOUR = (15, 30, 45)  # on a quiet, a usual and a busy day, which are equally likely
PATIENCE = 4  # minutes that a caller waits, on average, before hanging up
IN_TIME = 0.5  # minutes within which a call should be answered
LOST_CALL = 18


def simulate(agents, minutes_per_call, wage, rng):
    """One day: costs per hour, and the calls that came, were answered in time, and were lost."""
    env, rate = simpy.Environment(), rng.choice(CALLS_PER_HOUR)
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
            yield env.timeout(rng.exponential(60 / rate))
            if env.now > 60 * HOURS:
                return
            env.process(call(rng.exponential(minutes_per_call), rng.exponential(PATIENCE)))

    env.process(callers())
    env.run()  # until the day's last caller is served or gone
    return {
        "wages": agents * wage,
        "cost": agents * wage + LOST_CALL * sum(hung_up) / HOURS,
        "calls": len(in_time),
        "prompt": sum(in_time),
        "hung_up": sum(hung_up),
        # The mean of a day's share counts a quiet day as much as a busy one, so it flatters.
        "in_time": sum(in_time) / len(in_time),
        "lost": sum(hung_up) / len(hung_up),
    }
