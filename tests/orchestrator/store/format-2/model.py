def simulate(servers, rng):
    if rng.random() < 0.05:
        raise RuntimeError("the queue overflowed")
    wait = 6 / servers * rng.random()
    return {"cost": servers + wait + rng.random(), "wait": wait}
