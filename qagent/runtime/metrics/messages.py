"""Counts of the messages that workers report, under labels whose number is bounded."""

import fnmatch
import re
from collections import Counter
from collections.abc import Iterator

from qagent.config.settings.sections import MetricsSettings
from qagent.core.carried import Carried
from qagent.core.events import Event, EventKind
from qagent.runtime.metrics.catalog import Metric
from qagent.runtime.metrics.series import OTHER, Histogram, Quota, Row

MAX_PAIRS, SECTION_PAIRS = 1000, 250  # of a transport and a class

_COUNTERS = {
    EventKind.HANDLED: Metric.HANDLED,
    EventKind.FAILED: Metric.FAILED,
    EventKind.RETRIED: Metric.RETRIED,
}


class Messages:
    settings: Carried[MetricsSettings]
    _pairs: Carried[Quota]
    _series: Carried[dict[tuple[str, str], tuple[Counter[EventKind], Histogram]]]

    def __init__(self, settings: MetricsSettings) -> None:
        self.settings = settings
        globs = settings.message_classes or ("*",)
        self._wanted = re.compile("|".join(map(fnmatch.translate, globs)))
        self._pairs = Quota(MAX_PAIRS, SECTION_PAIRS)
        self._series = {}

    def labels(self, name: str) -> bool:
        """Whether the settings give this class a label of its own."""
        return bool(name and self._wanted.match(name))

    def note(self, event: Event, transport: str, name: str, section: str) -> bool:
        """Count it, and say whether its class was refused a label for lack of room.

        A `received` counts nothing but makes the series, so that rate() sees their first rise.
        """
        if not self.settings.messages:
            return False
        wanted = self.labels(name)
        admitted = wanted and self._pairs.admits((transport, name), section)
        key = (transport, name if admitted else OTHER)
        if key not in self._series:
            self._series[key] = Counter(), Histogram(self.settings.duration_buckets)
        counts, durations = self._series[key]
        counts[event.kind] += 1
        if event.duration is not None and event.kind in (EventKind.HANDLED, EventKind.FAILED):
            durations.observe(event.duration)
        return wanted and not admitted

    def rows(self, in_flight: Counter[str]) -> Iterator[Row]:
        if not self.settings.messages:
            return
        series = self._series.copy()
        for transport in dict.fromkeys([*(transport for transport, _ in series), *in_flight]):
            yield Metric.IN_FLIGHT, in_flight[transport], transport
        for key, (counts, durations) in series.items():
            for kind, metric in _COUNTERS.items():
                yield metric, counts[kind], *key
            yield Metric.DURATION, durations, *key
