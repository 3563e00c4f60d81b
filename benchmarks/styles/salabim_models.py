"""Components with a global environment and resource, and distributions made on import."""

import salabim as sim

sim.yieldless(False)

SERVICE = sim.Uniform(10, 30)
BETWEEN = 10
env = clerks = None


class Customer(sim.Component):
    def process(self):
        yield self.request(clerks)
        yield self.hold(SERVICE.sample())


def office(staff, seed):
    global env, clerks
    env = sim.Environment(random_seed=seed)
    clerks = sim.Resource("clerks", capacity=staff)
    sim.ComponentGenerator(Customer, iat=sim.Exponential(BETWEEN))
    env.run(till=300)
    return clerks.requesters().length.mean()


class Car(sim.Component):
    litres = sim.Triangular(10, 60, 30)

    def process(self, pumps):
        yield self.request(pumps)
        yield self.hold(self.litres() / 5)


def station(pumps):
    world = sim.Environment(random_seed="")  # leaves the global generator as it is
    held = sim.Resource(capacity=pumps)
    sim.ComponentGenerator(Car, iat=sim.Exponential(4), pumps=held)
    world.run(150)
    return held.requesters().length_of_stay.mean()


def what_if():
    global BETWEEN
    BETWEEN = 7
    Car.litres = sim.Triangular(20, 80, 50)


CASES = {
    "salabim office": (office, [{"staff": n} for n in (2, 3, 4)]),
    "salabim station": (station, [{"pumps": n} for n in (1, 2, 3)]),
}
