"""Models with each kind of fault, and with what only looks like one, as the text of a module."""

import textwrap

HEAD = """
import collections, functools, itertools, os, pathlib, random, sqlite3, tempfile, time
import numpy as np
import pandas as pd
"""


def source(text):
    return HEAD + textwrap.dedent(text)


# The text, and what the note must name.
FAULTS = {
    "class list": (
        """
        class Customer:
            waits, count = [], 0
        def model(mu, rng):
            Customer.count += 1
            Customer.waits.append(rng.normal(mu))
            return np.mean(Customer.waits)
        """,
        "state from earlier replications in 'Customer.waits':",
    ),
    "running total": (
        """
        total, n = 0.0, 0
        def model(mu):
            global total, n
            total, n = total + random.gauss(mu, 1), n + 1
            return total / n
        """,
        "in 'total':",
    ),
    "leftover stock": (
        """
        class Shop:
            def __init__(self):
                self.stock = 5.0
            def __call__(self, mu, rng):
                opening, self.stock = self.stock, rng.uniform(0, 10)
                return mu + opening / 5 + rng.normal()
        model = Shop
        """,
        "in 'self.stock':",
    ),
    "mutable default": (
        """
        def model(mu, rng, seen=[]):
            seen.append(rng.normal(mu))
            return sum(seen[-3:])
        """,
        "in 'seen':",
    ),
    "closure": (
        """
        def make():
            totals = np.zeros(2)
            def model(mu, rng):
                totals[:] += rng.normal(mu), 1
                return totals[0] / totals[1]
            return model
        model = make()
        """,
        "in 'totals':",
    ),
    "table": (
        """
        class g:
            results = pd.DataFrame({"wait": [0.0]})
        def model(mu, rng):
            g.results.loc[len(g.results)] = rng.normal(mu)
            return g.results["wait"].mean()
        """,
        "in 'g.results':",
    ),
    "carried and unseeded": (
        """
        served = 0
        def model(mu):
            global served
            served += int(np.random.default_rng().poisson(50 + mu))
            return served
        """,
        "in 'served':",
    ),
    "carried timings": (
        """
        timings = []
        def model(mu, rng):
            timings.append(time.perf_counter() % 1e-3 + mu)
            return np.mean(timings)
        """,
        "in 'timings':",
    ),
    "total of timings": (
        """
        class g:
            total, n = 0.0, 0
        def model(mu, rng):
            g.total += time.perf_counter() % 1e-3 + mu
            g.n += 1
            return g.total / g.n
        """,
        "in 'g.total':",
    ),
    "large array": (
        """
        land = np.zeros((500, 500))
        def model(mu, rng):
            land[:] += rng.normal(mu)
            return land.mean()
        """,
        "in 'land':",
    ),
    "simulation that goes on": (
        """
        import simpy
        env, level = simpy.Environment(), {"now": 0.0}
        def drift():
            x = 0.0
            while True:
                yield env.timeout(1, x := x + random.gauss(0, 1))
                level["now"] = x
        env.process(drift())
        def model(mu):
            env.run(until=env.now + 3)
            return mu + level["now"]
        """,
        "in 'env':",
    ),
    "a file for each": (
        """
        def model(mu):
            pathlib.Path(f"{random.random()}").write_text(str(np.random.default_rng().normal(mu)))
            return np.mean([float(file.read_text()) for file in pathlib.Path().iterdir()])
        """,
        "left in the file '",
    ),
    "static cache": (
        """
        class Depot:
            @staticmethod
            @functools.cache
            def demand(mu):
                return random.gauss(0, 4)
        def model(mu, rng):
            return Depot.demand(mu) + rng.normal(mu)
        """,
        "in 'Depot.demand', as in a cache",
    ),
    "drawn once behind a flag": (
        """
        ready, demand = False, 0.0
        def model(mu, rng):
            global ready, demand
            if not ready:
                ready, demand = True, random.gauss(0, 4)
            return (1 + mu) * demand + rng.normal()
        """,
        "'demand'",
    ),
    "constant seed in one alternative": (
        """
        def model(mu, rng):
            if mu == 0.4:
                random.seed(42)
            return random.gauss(mu, 1) + rng.normal(0, 0.2)
        """,
        "seeds the generator of 'random' alike",
    ),
    "state in the winner alone": (
        """
        overflow = []
        def model(mu, rng):
            if mu < 1:
                return rng.normal(mu)
            overflow.append(rng.normal(9))
            return np.mean(overflow)
        """,
        "in 'overflow':",
    ),
    "vectorised": (
        """
        import orchestrator as rs
        drift = [0.0]
        @rs.vectorized(block=8)
        def model(mu, rng):
            drift[0] += rng.normal()
            return rng.normal(mu) + drift[0]
        """,
        "in 'drift':",
    ),
    "results file": (
        """
        def model(mu, rng):
            with open("results.txt", "a") as file:
                print(rng.normal(mu), file=file)
            return np.loadtxt("results.txt", ndmin=1).mean()
        """,
        "left in the file 'results.txt':",
    ),
    "database": (
        """
        def model(mu, rng):
            with sqlite3.connect("runs.db") as db:
                db.execute("create table if not exists runs (y)")
                db.execute("insert into runs values (?)", (rng.normal(mu),))
                return db.execute("select avg(y) from runs").fetchone()[0]
        """,
        "left in the file 'runs.db':",
    ),
    "open database": (
        """
        class model:
            def __init__(self):
                self.db = sqlite3.connect(":memory:")
                self.db.execute("create table runs (y)")
            def __call__(self, mu, rng):
                self.db.execute("insert into runs values (?)", (rng.normal(mu),))
                return self.db.execute("select avg(y) from runs").fetchone()[0]
        """,
        "in 'self.db':",
    ),
    "cached function": (
        """
        @functools.cache
        def demand(mu):
            return np.random.normal(0, 4)
        def model(mu, rng):
            return mu + demand(mu) + rng.normal()
        """,
        "in 'demand', as in a cache",
    ),
    "dict of draws": (
        """
        DEMAND = {}
        def model(mu, rng):
            noise = rng.normal()
            if mu not in DEMAND:
                DEMAND[mu] = np.random.default_rng().normal(0, 4)
            return mu + DEMAND[mu] + noise
        """,
        "in 'DEMAND', as in a cache",
    ),
    "constant seed": (
        """
        def model(mu, rng):
            random.seed(7)
            return mu + sum(random.gauss(0, 1) for _ in range(rng.integers(900, 2000))) / 40
        """,
        "seeds the generator of 'random' alike",
    ),
    "seed of the alternative": (
        """
        def model(mu, seed):
            np.random.seed(int(10 * mu))
            return np.random.normal(mu, 5) + random.Random(seed).gauss(0, 1)
        """,
        "seeds the generator of 'numpy.random' alike",
    ),
}

UNREPEATABLE = {
    "timing with a counter and a log": (
        """
        calls, log = 0, []
        def model(mu, rng):
            global calls
            calls += 1
            os.mkdir(f"{os.getpid()}-{calls}")
            log.append(y := rng.normal(mu) + os.urandom(2)[0] / 256 + time.perf_counter() % 1e-2)
            with open("log.txt", "a") as file:
                print(y, file=file)
            return y
        """,
        "A timing, a service",
    ),
    "timing with a numbered log": (
        """
        log = []
        def model(mu, rng):
            log.append({"run": len(log), "y": rng.normal(mu) + os.urandom(1)[0] / 256})
            return log[-1]["y"] + time.perf_counter() % 1e-2
        """,
        "A timing, a service",
    ),
    "whole numbers and a counter": (
        """
        count = 0
        def model(mu, rng):
            global count
            count += 1
            name = f"patient {count}"
            return round(mu) + int(rng.integers(3)) + os.urandom(1)[0] % 8 + 0 * len(name)
        """,
        "A timing, a service",
    ),
    "unseeded generator": (
        """
        patients = []
        def model(mu):
            patients.append(len(patients))
            return np.random.default_rng().normal(mu) + random.Random().random()
        """,
        "a generator that the run does not seed:",
    ),
    "generator of its own": (
        """
        own, count = np.random.default_rng(4), itertools.count()
        def model(mu, seed):
            next(count)
            return own.normal(mu) + random.Random(seed).random()
        """,
        "does not seed ('own')",
    ),
}

SOUND = {
    "numbered patients": """
        class Patient:
            count, everyone = 0, []
            def __init__(self, wait):
                Patient.count += 1
                self.number, self.wait = Patient.count, wait
                Patient.everyone.append(self)
        def model(mu, rng):
            queue = {p.number: p for p in map(Patient, rng.normal(mu, 4, 16))}
            return np.mean([queue[number].wait for number in sorted(queue)])
        """,
    "rounding": """
        def model(mu, rng):
            parts = rng.normal(mu / 100, 0.1, 100).astype("f4")
            np.random.default_rng().shuffle(parts)
            return sum(parts)
        """,
    "reset at the start": """
        waits, total = [], 0.0
        def model(mu, rng):
            global total
            waits.clear()
            waits.extend(rng.normal(mu, 3, 9))
            total = sum(waits)
            return total / 9
        """,
    "cache of what is fixed": """
        TABLE = None
        @functools.lru_cache
        def layout(mu):
            return np.random.default_rng(0).normal(mu, 0.01, 5).mean()
        def model(mu, rng):
            global TABLE
            if TABLE is None:
                TABLE = np.arange(3.0)
            return layout(mu) + TABLE[1] + rng.normal()
        """,
    "constant seed that is not drawn from": """
        def model(mu, rng):
            random.seed(1234567)
            np.random.seed(0)
            return rng.normal(mu)
        """,
    "fixed layout from a constant seed, cached": """
        @functools.cache
        def layout(mu):
            np.random.seed(0)
            return np.random.normal(mu, 0.01)
        def model(mu, rng):
            return rng.normal(layout(mu))
        """,
    "seeds of its own from a small range": """
        def model(mu, rng):
            random.seed(int(rng.integers(10_000)))
            return random.gauss(mu, 1)
        """,
    "seed passed on": """
        def model(mu, seed):
            random.seed(seed)
            np.random.seed(seed)
            return random.gauss(mu, 0.7) + np.random.normal(0, 0.7)
        """,
    "files of its own": """
        def model(mu, seed):
            with tempfile.TemporaryDirectory() as folder:
                for name in (f"{folder}/x", f"seed-{seed}", f"worker-{os.getpid()}"):
                    pathlib.Path(name).write_text(repr(random.Random(seed).gauss(mu, 1)))
                    y = float(pathlib.Path(name).read_text())
            pathlib.Path("latest.txt").write_text(str(y))
            return y
        """,
    "folder that must be new": """
        def model(mu, seed):
            os.mkdir(f"{mu}-{seed}")
            return random.Random(seed).gauss(mu, 1)
        """,
}
