"""Prometheus metrics: this gateway's own requests, and the state of the whole service as the bus has it."""

import time
from collections import Counter as Tally
from collections.abc import Iterator, Mapping
from datetime import datetime

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from boresight.records import SENSOR_STATES
from service.gateway.health import Health
from service.gateway.mirror import Mirror
from service.gateway.picture import TRACK_STATES
from workers.bus.problems import CAUSES, Unavailable
from workers.bus.reader import Reader

_SILENT_SENSORS_NAMED = 100
_COUNTERS = {
    "duplicates": ("boresight_duplicates", "Frames that had been sent before."),
    "late": ("boresight_late", "Frames set aside as too late."),
    "rejected": ("boresight_rejected", "Messages set aside as invalid."),
    "stars": ("boresight_stars_matched", "Detections matched to catalog stars."),
}


class Metrics(Collector):
    def __init__(self, reader: Reader, mirror: Mirror, health: Health, silent_after_s: float) -> None:
        self._reader = reader
        self._mirror = mirror
        self._health = health
        self._silent_after_s = silent_after_s
        self._registry = registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        self.posted = Counter("boresight_posted_messages", "Posted to this gateway.", ["outcome"], registry=registry)
        self.requests = Counter("boresight_http_requests", "Answered here.", ["route", "status"], registry=registry)
        self.waits = Histogram("boresight_http_reply_seconds", "Until the reply began.", ["route"], registry=registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        try:
            service = list(self._service_metrics())
        except Unavailable:
            service = []
        yield GaugeMetricFamily("boresight_bus_up", "1 if Redis answers.", bool(service))
        problems = GaugeMetricFamily("boresight_problem", "1 while it is so.", labels=["code", "severity"])
        present = {problem.code for problem in self._health.problems()}
        for code, (severity, _) in CAUSES.items():
            problems.add_metric([code, severity], code in present)
        yield problems
        yield from service

    def _service_metrics(self) -> Iterator[Metric]:
        status, picture = self._reader.status(), self._mirror.picture()
        # Not the count of frames used: that falls when a pass proves too late to fuse, which would read as a restart.
        yield CounterMetricFamily("boresight_frames", "Frames that were calibrated.", status.calibrated)
        for count, (name, meaning) in _COUNTERS.items():
            yield CounterMetricFamily(name, meaning, status.counts[count])
        yield GaugeMetricFamily("boresight_backlog_messages", "Messages not yet processed.", status.backlog)
        yield GaugeMetricFamily("boresight_lag_seconds", "The wait of the oldest of them.", status.lag_s)
        yield GaugeMetricFamily("boresight_history_bytes", "Rows held in Redis.", status.history_bytes)
        yield GaugeMetricFamily("boresight_workers", "Live workers.", len(status.workers))
        waiting = GaugeMetricFamily("boresight_partition_backlog", "Items not yet processed.", labels=["partition"])
        spent = CounterMetricFamily("boresight_partition_cpu_seconds", "Spent on its batches.", labels=["partition"])
        for family, values in ((waiting, status.partition_backlogs), (spent, status.partition_cpu_s)):
            for partition, value in values.items():
                family.add_metric([partition], value)
            yield family
        codes = Tally(found["code"] for found in self._reader.findings()[0].values())
        findings = GaugeMetricFamily("boresight_findings", "What seems wrong with the input.", labels=["code"])
        for code, standing in sorted(codes.items()):
            findings.add_metric([code], standing)
        yield findings
        tracks = Tally(track.state(picture.now_ns) for track in picture.tracks.values())
        yield _by_state("boresight_tracks", "Confirmed tracks.", TRACK_STATES, tracks)
        silent = picture.silent(self._silent_after_s)
        heard = (sensor for name, sensor in picture.sensors.items() if name not in silent)
        sensors = Tally(sensor.bias.get("state", "starless") if sensor.bias else "acquiring" for sensor in heard)
        yield _by_state(
            "boresight_sensors", "Sensors.", (*SENSOR_STATES, "silent"), sensors + Tally(silent=len(silent))
        )
        since = GaugeMetricFamily("boresight_sensor_silent_since_seconds", "As Unix time.", labels=["sensor_id"])
        for name in list(silent)[:_SILENT_SENSORS_NAMED]:
            # Unix time has no leap second.
            since.add_metric([name], datetime.fromisoformat(silent[name].since.replace(":60", ":59")).timestamp())
        yield since


def _by_state(name: str, meaning: str, states: tuple[str, ...], counts: Mapping[str, int]) -> Metric:
    family = GaugeMetricFamily(name, meaning, labels=["state"])
    for state in states:
        family.add_metric([state], counts[state])
    return family


class Metered:
    """Counts and times requests by route pattern, never by path, so that no id becomes a label."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def send_metered(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = getattr(scope.get("route"), "path", "other")
                self._metrics.requests.labels(route, message["status"]).inc()
                self._metrics.waits.labels(route).observe(time.perf_counter() - started)
            await send(message)

        await self._app(scope, receive, send_metered)
