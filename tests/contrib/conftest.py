"""Real applications, set up as docs/recipes.md says."""

import shutil
import subprocess

import pytest

from tests.support.applications import CONTRIB, Application, Laravel, Symfony
from tests.support.recipes import Recipe


class Celery(Application):
    job_class = "shop.send_mail"

    def __init__(self, directory, url, settings):
        super().__init__(directory)
        self.env["BROKER_URL"] = url
        directory.mkdir()
        shutil.copy(CONTRIB / "celery/qagent_celery.py", directory)
        tasks = (CONTRIB.parent / "tests/contrib/celery/tasks.py").read_text()
        (directory / "shop.py").write_text(settings + tasks)

    def send(self, *words):
        argv = ["/usr/bin/python3", "shop.py", *words]
        subprocess.run(argv, cwd=self.directory, env=self.env, check=True)


@pytest.fixture(params=["symfony", "celery"])
def application(request, tmp_path):
    """With the recipe's `section`, and the `transport` by which its metrics go."""
    directory = tmp_path / "shop"
    if request.param == "laravel":
        recipe, made = Recipe("Laravel", directory), Laravel(directory)
        made.transport = "default"
    else:
        url = request.getfixturevalue("rabbitmq").url(request.getfixturevalue("vhost"))
        if request.param == "symfony":
            recipe = Recipe("Symfony Messenger", directory)
            made = Symfony(directory, url, recipe.blocks["yaml"])
            made.transport = "async"
        else:
            recipe = Recipe("Celery", directory)
            made = Celery(directory, url, recipe.blocks["python"])
            made.transport = "mail"
    made.section, made.most = recipe.blocks["ini"], recipe.most
    return made
