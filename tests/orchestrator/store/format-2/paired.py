def simulate(level, rng):
    shared, own = rng.standard_normal(), rng.standard_normal(4)
    return 0.2 * level + shared + 0.3 * own[level]
