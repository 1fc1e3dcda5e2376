"""The manual holds together."""

import re
from pathlib import Path

import pytest

from qagent.config.load import load

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").glob("*.md"))


def anchors(page):
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text())
    headings = re.findall(r"(?m)^#+ (.*)", prose)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES if f"(docs/{page.name})" not in README.read_text()] == []


def test_the_readmes_configuration_gives_the_lanes_that_it_names(tmp_path):
    (tmp_path / "qagent.ini").write_text(re.search(r"(?s)```ini\n(.*?)```", README.read_text())[1])
    lanes = load(str(tmp_path / "qagent.ini"), {}).lanes
    assert len(lanes) == 6
    assert {"DE/publish.price", "AT/mail"} <= lanes.keys()
