"""The text of docs/recipes.md, so that tests run what the page says."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/recipes.md"


class Recipe:
    """What stands under a heading, for an application in `directory`."""

    def __init__(self, heading, directory):
        text = PAGE.read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
        self.text = text.replace("/srv/shop", str(directory))
        self.blocks = dict(re.findall(r"```(\w+)\n(.*?)```", self.text, re.DOTALL))
        self.most = int(re.search(r"^max = (\d+)", self.blocks["ini"], re.MULTILINE)[1])

    def row(self, name):
        """The quoted lines in each further cell of the table row that begins with `name`."""
        cells = re.search(rf"^\| {name} \|(.*)\|$", self.text, re.MULTILINE)[1].split("|")
        return [re.findall(r"`([^`]*[=:] [^`]*)`", cell) for cell in cells]
