"""Prometheus metrics. No label holds a model's name, which is often a patient's."""

from collections.abc import Callable, Iterator
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)


class Metrics:
    def __init__(self, **gauges: Callable[[], float]) -> None:
        self.registry, self._gauges = CollectorRegistry(), gauges
        ours: dict[str, Any] = {"namespace": "neurostep", "registry": self.registry}
        self.requests = Counter("requests", "Requests answered", ["route", "status"], **ours)
        self.seconds = Histogram(
            "request_seconds", "Time to answer", ["route"], buckets=_SECONDS, **ours
        )
        self.windows = Counter("windows", "Windows, by what came of them", ["outcome"], **ours)
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        for name, value in self._gauges.items():
            yield GaugeMetricFamily(f"neurostep_{name}", name.replace("_", " "), value())
