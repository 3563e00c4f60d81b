def ward(beds, rng):
    if rng.random() < 0.02:
        raise RuntimeError("the ward overflowed")
    wait = 6 / beds * rng.random(3)
    return {"cost": beds + rng.random(), "wait": wait.mean(), "by_shift": wait}


def clinic(nurses, patients, rng):
    return nurses + patients / nurses + 2 * rng.random()


def bowl(x, y, rng):
    return (x - 30) ** 2 + (y - 12) ** 2 + 4 * rng.random()


def hill(x, y, rng):
    shared, own = rng.random(), rng.random((12, 10))
    return shared + 0.3 * own[x, y] - abs(x - 7) / 2 - abs(y - 3) / 2


def share(level, rng):
    return 0.25 * level + 0.25 * rng.random()
