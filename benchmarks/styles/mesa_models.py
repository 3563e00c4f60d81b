"""Agents with a data collector, and a network that networkx draws from the global generator."""

import mesa
import networkx as nx

SETTINGS = {"steps": 10, "links": 0.15}


class Trader(mesa.Agent):
    gift = 1

    def __init__(self, model):
        super().__init__(model)
        self.wealth = 4

    def give(self):
        if self.wealth >= self.gift:
            self.random.choice(self.model.traders).wealth += self.gift
            self.wealth -= self.gift


def spread(model):
    return float(model.agents.agg("wealth", lambda all_: max(all_) - min(all_)))


class Market(mesa.Model):
    def __init__(self, n, rng):
        super().__init__(rng=rng)
        self.traders = list(Trader.create_agents(self, n))
        self.datacollector = mesa.DataCollector(model_reporters={"spread": spread})

    def step(self):
        self.agents.shuffle_do("give")
        self.datacollector.collect(self)


def market(traders, rng):
    model = Market(traders, rng)
    for _ in range(SETTINGS["steps"]):
        model.step()
    return model.datacollector.get_model_vars_dataframe().tail(1)


class Rumour(mesa.Model):
    def __init__(self, chance, seed):
        super().__init__(rng=seed)
        self.graph = nx.erdos_renyi_graph(30, SETTINGS["links"])
        self.chance, self.heard = chance, {0}

    def step(self):
        near = [other for node in sorted(self.heard) for other in self.graph[node]]
        self.heard.update(node for node in near if self.rng.random() < self.chance)


def rumour(chance, seed):
    model = Rumour(chance, seed)
    for _ in range(SETTINGS["steps"]):
        model.step()
    return len(model.heard)


def what_if():
    Trader.gift = 2
    SETTINGS["links"] = 0.1


CASES = {
    "Mesa market": (market, [{"traders": n} for n in (10, 20, 30)]),
    "Mesa rumour": (rumour, [{"chance": p} for p in (0.1, 0.2, 0.3)]),
}
