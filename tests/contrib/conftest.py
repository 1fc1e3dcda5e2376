"""Real Symfony and Celery applications, set up as docs/recipes.md says."""

import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest

HERE = Path(__file__).parent
ROOT = HERE.parent.parent


def recipe(heading):
    """The code blocks under a heading, by language."""
    text = (ROOT / "docs/recipes.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return dict(re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL))


@dataclass
class Application:
    directory: Path
    section: str
    env: dict
    sender: list
    transport: str
    message_class: str

    @property
    def most(self):
        return int(re.search(r"^max = (\d+)", self.section, re.MULTILINE)[1])

    def send(self, *words):
        subprocess.run([*self.sender, *words], cwd=self.directory, env=self.env, check=True)

    def lines(self, name):
        path = self.directory / name
        return sorted(path.read_text().split()) if path.exists() else []

    def release(self):
        (self.directory / "go").touch()


def symfony(directory, url):
    blocks = recipe("Symfony Messenger")
    shutil.copytree(HERE / "symfony", directory)
    shutil.copytree(ROOT / "contrib/symfony", directory / "src/EventSubscriber")
    (directory / "config/packages").mkdir(parents=True)
    (directory / "config/packages/messenger.yaml").write_text(blocks["yaml"])
    env, sender = {"MESSENGER_TRANSPORT_DSN": url}, ["/usr/bin/php", "bin/console", "send"]
    application = Application(
        directory, blocks["ini"], env, sender, "async", r"App\Message\SendMail"
    )
    application.send()  # compiles the container
    return application


def celery(directory, url):
    blocks = recipe("Celery")
    directory.mkdir()
    shutil.copy(ROOT / "contrib/celery/qagent_celery.py", directory)
    (directory / "shop.py").write_text(blocks["python"] + (HERE / "celery/tasks.py").read_text())
    env, sender = {"BROKER_URL": url}, ["/usr/bin/python3", "shop.py"]
    return Application(directory, blocks["ini"], env, sender, "mail", "shop.send_mail")


@pytest.fixture(params=["symfony", "celery"])
def application(request, tmp_path, rabbitmq, vhost):
    made = {"symfony": symfony, "celery": celery}[request.param](
        tmp_path / "shop", rabbitmq.url(vhost)
    )
    made.section = made.section.replace("/srv/shop", str(made.directory))
    return made
