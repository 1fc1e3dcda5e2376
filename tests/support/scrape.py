"""An agent's HTTP pages, read as Prometheus reads them."""

import http.client
import json

from prometheus_client.parser import text_string_to_metric_families

from tests.support.daemon import free_port
from tests.support.waiting import PATIENCE

# For workers' scripts: `say KIND [QUEUE [CLASS [DURATION]]]` sends an event.
SAY = r"""say() {
    printf '{"event":"%s","queue":"%s","class":"%s","duration":%s}\n' \
        "$1" "$2" "$3" "${4:-null}" > /dev/fd/$QAGENT_EVENTS_FD
}
"""


def get(port, path, headers=None):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    try:
        connection.request("GET", path, headers=headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


class Scrape:
    def __init__(self, text):
        self.text = text
        families = text_string_to_metric_families(text)
        self.samples = [sample for family in families for sample in family.samples]

    def find(self, name, **labels):
        wanted = labels.items()
        return [s for s in self.samples if s.name == name and wanted <= s.labels.items()]

    def __call__(self, name, **labels):
        """The sum of the matching series, or None if there is none."""
        found = self.find(name, **labels)
        return sum(sample.value for sample in found) if found else None

    def by(self, name, label):
        values = {sample.labels[label] for sample in self.find(name)}
        return {value: self(name, **{label: value}) for value in values}


class Site:
    """Put `section` in the agent's file."""

    def __init__(self, agent):
        self.agent = agent
        self.port = free_port()
        self.section = f"[http]\nlisten = {self.port}\n"

    def start(self, text, **settings):
        self.agent.configure(self.section + text, **settings).start()
        self.agent.wait_for_log("started:")

    def health(self):
        code, body = get(self.port, "/")
        return code, json.loads(body)

    def data(self):
        """The page's."""
        code, body = get(self.port, "/ui/data")
        assert code == 200, self.agent.log
        return json.loads(body)

    def scrape(self):
        code, body = get(self.port, "/metrics")
        assert code == 200, self.agent.log
        return Scrape(body)

    def until(self, condition, what="the metrics"):
        """The first scrape that meets `condition`."""
        return self.agent.wait_for(lambda: condition(page := self.scrape()) and page, what)


def at_rest(page):
    """Whether no worker runs, and none is wanted."""
    ended = (page("worker_exits_total") or 0) == (page("worker_starts_total") or 0)
    return ended and not page("autoscaler_target_workers")
