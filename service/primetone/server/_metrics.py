"""What /metrics reports."""

from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        requests = Counter(
            "primetone_requests", "Requests answered", ["route", "status"], registry=registry
        )
        seconds = Histogram(
            "primetone_request_seconds",
            "From a request's first byte to its answer",
            ["route"],
            buckets=(0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300),
            registry=registry,
        )
        self.requests, self.seconds = cache(requests.labels), cache(seconds.labels)
        self.batches = Histogram(
            "primetone_batch_size",
            "Requests in one device batch",
            buckets=(1, 2, 4, 8, 16, 32, 64),
            registry=registry,
        )
        self.dropped = Counter(
            "primetone_dropped",
            "Jobs given up, as the client left or time ran out",
            registry=registry,
        )
        self.admitted = Gauge(
            "primetone_requests_in_progress", "Being read, queued or computed", registry=registry
        )
        self.spooled = Gauge("primetone_spooled_bytes", "Of uploads on disk", registry=registry)
        self.working = Gauge(
            "primetone_workers_busy", "Workers that are computing", registry=registry
        )
