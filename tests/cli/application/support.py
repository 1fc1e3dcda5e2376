import shlex
import shutil

from qagent.cli.application.configuration import draft_for
from qagent.cli.application.worker_command import WorkerCommand
from qagent.config.load import load
from tests.config.support import Files
from tests.support.applications import HERE

SECRET = "hunter2"


class Shop(Files):
    """A copy of a test application's files, none of which is run."""

    def __init__(self, directory, framework):
        super().__init__(directory)
        shutil.copytree(HERE / framework, directory)

    def append(self, name, *lines):
        path = self.directory / name
        self.write(name, (path.read_text() if path.exists() else "") + "\n".join([*lines, ""]))

    def replace(self, name, old, new):
        text = (self.directory / name).read_text()
        assert old in text
        self.write(name, text.replace(old, new))

    def init(self, environment=None, workers=(), schedules=False):
        """The lanes that the agent reads from what init prints."""
        given = [WorkerCommand.of(shlex.split(each)) for each in workers]
        draft = draft_for(str(self.directory), environment, workers=given, scheduling=schedules)
        self.text, self.remarks = draft.text(), "\n".join(draft.remarks())
        assert SECRET not in self.text
        config = load(str(self.write("qagent.ini", self.text)), {})
        self.config, self.agent = config, config.agent
        return config.lanes

    def broker(self, environment=None):
        return next(iter(self.init(environment).values())).queues[0].origin


def queues(lanes):
    return {name: [queue.name for queue in lane.queues] for name, lane in lanes.items()}
