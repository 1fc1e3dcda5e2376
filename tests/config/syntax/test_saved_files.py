"""A file as people really save it reads like the clean one."""

import codecs
import re
from dataclasses import replace
from pathlib import Path

import pytest

CLEAN = (Path(__file__).parents[1] / "sample.ini").read_text(encoding="utf-8")
PLAIN_KEYS = "pool_size|max_wait|enabled|free_buffer|vhost|batch_size|weight|min|max|queues|stores"


def each_line(pattern, replacement):
    return re.sub(pattern, replacement, CLEAN, flags=re.MULTILINE)


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "joined files": CLEAN.replace("[task", "\ufeff[task"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CRLF converted twice": CLEAN.replace("\n", "\r\r\n"),
    "UTF-16 from Notepad": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Latin-1 in a comment": "# für München\n".encode("latin-1") + CLEAN.encode(),
    "no last newline": CLEAN.rstrip(),
    "DOS end mark": CLEAN + "\x1a",
    "upper-case keys": each_line(r"^(\w+ =|\[\w+)", lambda match: match[0].upper()),
    "upper-case keywords": CLEAN.replace("yes", "TRUE").replace("publish, big", "Publish, BIG"),
    "lower-case units": CLEAN.replace("1500M", "1500 mb"),
    "lower-case store reference": CLEAN.replace("stores = DE", "stores = de"),
    "quoted values": each_line(rf"^({PLAIN_KEYS}|url) = (.*)", r'\1 = "\2"'),
    "single quotes": each_line(rf"^({PLAIN_KEYS}) = (.*)", r"\1 = '\2'"),
    "curly quotes": each_line(rf"^({PLAIN_KEYS}) = (.*)", "\\1 = \u201c\\2\u201d"),
    "quoted items": CLEAN.replace("mail, bulk", "\"mail\", 'bulk',"),
    "trailing #": each_line(rf"^(({PLAIN_KEYS}) = .*|\[.*)", r"\1  # it's so"),
    "trailing ;": each_line(rf"^({PLAIN_KEYS}) = (.*)", r'\1 = "\2" ; why'),
    "trailing spaces": CLEAN.replace("\n", " \t\n"),
    "no spaces": CLEAN.replace(" = ", "="),
    "tabs": CLEAN.replace(" = ", "\t=\t"),
    "no-break spaces": CLEAN.replace(" = ", "\xa0=\xa0"),
    "colons": CLEAN.replace(" = ", ": "),
    "indented keys": each_line(r"^(?!\[)", "    "),
    "all indented": each_line(r"^", "\t"),
    "one key indented": CLEAN.replace("batch_size", "  batch_size"),
    "one key indented, with a colon": CLEAN.replace("weight =", "  weight:"),
    "spaces in headers": each_line(r"^\[(\w+):(\w+)\]", r"[ \1 : \2 ]"),
    "blank lines": CLEAN.replace("\n", "\n\n"),
    "list on lines": CLEAN.replace("mail, bulk", "\n  mail  # first\n  # old\n  bulk"),
    "command on lines": CLEAN.replace(" --label", " \\\n    --label"),
}


@pytest.mark.parametrize("form", FORMS)
def test_reads_like_the_clean_file(files, form):
    assert FORMS[form] not in (CLEAN, CLEAN.encode())
    clean, saved = files.load(CLEAN), files.load(FORMS[form])
    assert replace(saved, redact=None) == replace(clean, redact=None)


def test_the_clean_file_means_what_it_says(files):
    config = files.load(CLEAN)
    assert list(config.lanes) == [
        *("DE/publish.product", "DE/publish.price", "AT/publish.product", "AT/publish.price"),
        "DE/mail",
    ]
    assert (config.agent.pool_size, config.agent.prefer, config.agent.max_wait) == (12, 10, 1.5)
    assert config.memory.free_buffer == 1500 << 20
    lane = config.lanes["DE/publish.price"]
    assert lane.launch.argv() == [
        "echo",
        "queue:task:start",
        "publish.price",
        "--label",
        "two words",
    ]
    assert lane.launch.environment()["CITY"] == "Köln"
    assert (lane.queues[0].origin.vhost, lane.kind) == ("münchen", "publish")
    assert config.warnings == ()


def test_a_code_page_is_not_guessed(files):
    assert files.errors(CLEAN.encode("latin-1")) == [
        f"qagent.ini:{line}: the line is not valid UTF-8; save the file as UTF-8"
        for line in (15, 17)
    ]
