"""A run's figures as Ray metrics, which a cluster exports to Prometheus."""

import math
from collections.abc import Mapping

from ray.util.metrics import Gauge


class Gauges:
    """Each figure is the gauge ``ray_rs_orchestrator_NAME``, with the run's name as its ``run``."""

    def __init__(self, run: str) -> None:
        self._run, self._gauges = run, dict[str, Gauge]()

    def set(self, figures: Mapping[str, float]) -> None:
        """One that is no longer among them becomes NaN."""
        for name in figures.keys() - self._gauges.keys():
            about = f"Of an rs-orchestrator run: {name.replace('_', ' ')}."
            self._gauges[name] = Gauge(f"rs_orchestrator_{name}", about, tag_keys=("run",))
        for name, gauge in self._gauges.items():
            gauge.set(figures.get(name, math.nan), {"run": self._run})
