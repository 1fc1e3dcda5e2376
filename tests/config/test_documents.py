"""The shipped file and the manual agree with the declarations."""

import re
from pathlib import Path

from qagent.config import reference
from qagent.config.settings.sections import ENVIRONMENT

ROOT = Path(__file__).parents[2]


def test_the_reference_is_current():
    assert (ROOT / "docs/configuration.md").read_text() == reference.markdown(), (
        "run: python -m qagent.config.reference > docs/configuration.md"
    )


def test_the_shipped_file_is_valid_with_and_without_its_examples(files):
    text = (ROOT / "etc/qagent.ini").read_text()
    assert files.load(text).lanes == {}
    examples = re.sub(r"^#(?=[\[\w])(?!password_file)", "", text, flags=re.MULTILINE)
    lanes = ["DE/publish.product", "DE/publish.price", "DE/mail", "DE/cleanup"]
    assert list(files.load(examples).lanes) == lanes


def test_the_page_on_switching_marks_each_variable_that_is_read():
    rows = re.findall(
        r"^\| `(\w+)` \\\*.*\| (.*) \|$", (ROOT / "docs/switching.md").read_text(), re.M
    )
    assert [name for name, _ in rows] == list(ENVIRONMENT)
    assert all(f"{ENVIRONMENT[name].key}`" in key for name, key in rows)
