"""`${NAME}` in a [broker] section."""

import pytest

from tests.config.support import TASK

PASSWORD = "p@:/#%;? $x"
DOTENV = f"""
USER=shop
PASSWORD='{PASSWORD}'
LOGIN="${{USER}}:${{PASSWORD}}"
HOST=mq
PORT=5673
VHOST=/
EMPTY=
DSN="amqp://${{USER}}:p%40%3A%2F%23%25%3B%3F%20%24x@${{HOST}}:5673/%2f/messages"
HALF=amqp://shop:${{FROM_THE_SHELL}}@mq
"""


@pytest.fixture(autouse=True)
def dotenv(files):
    files.write("app/.env", DOTENV)


@pytest.mark.parametrize(
    "keys",
    [
        "url = ${DSN}",
        'url = "${DSN}"',
        "url = amqp://${USER}:${PASSWORD}@${HOST}:${PORT}/${VHOST}",
        "url = amqp://${LOGIN}@${NONE:-mq}:5673",
        "hosts = ${HOST}\nport = ${PORT} # why\nuser = ${USER}\npassword = ${PASSWORD}",
    ],
)
def test_a_broker_takes_its_values_from_the_applications_file(files, keys):
    config = files.load(f"[broker]\n{keys}\nenv_file = app/.env\n{TASK}")
    lane = config.lanes["q"]
    found = lane.queues[0].origin
    assert (str(found), found.user, found.password) == ('mq:5673 vhost "/"', "shop", PASSWORD)
    assert (config.warnings, config.redact(PASSWORD)) == ((), "***")
    assert "PASSWORD" not in lane.launch.environment()


def test_the_api_takes_variables_too(files):
    keys = "env_file = app/.env\nmanagement_url = http://${USER}:${PASSWORD}@${HOST}:15672"
    api = files.lane(f"[broker]\n{keys}\n{TASK}").queues[0].origin.management
    assert (str(api), api.password) == ("http://mq:15672", PASSWORD)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("url = ${DSN}", 'uses a ${NAME}; name the file that defines it in "env_file"'),
        ("url = amqp://u:hunter2@${HOST}/", '"env_file"'),
        ("port = ${PORT}", '"env_file"'),
        ("url = $DSN", "write it as ${NAME}"),
        ("url = '%env(resolve:DSN)%'", "write it as ${NAME}"),
        ("env_file = app/.env\nurl = ${NONE}", "${NONE} that app/.env does not define"),
        ("env_file = app/.env\nurl = amqp://u:a${hunter2}@h", "does not define"),
        ("env_file = app/.env\nurl = ${EMPTY}", "is empty once it is filled in"),
        ("env_file = app/.env\nurl = ${HALF}", "at app/.env:10 uses a variable"),
        ("env_file = app/.env\nport = ${PASSWORD}", "cannot take its value"),
        ("env_file = none\nurl = ${DSN}", "env_file none: there is no such file"),
    ],
)
def test_a_variable_without_a_value_is_refused_with_its_cause(files, keys, cause):
    errors = files.errors(f"[broker]\n{keys}\n")
    assert cause in errors[0]
    assert not any("hunter2" in error or PASSWORD in error for error in errors)


@pytest.mark.parametrize("keys", ["password = a${b}", "url = amqp://u:a${b}@h"])
def test_without_a_file_what_can_be_read_as_written_is_and_says_so(files, keys):
    config = files.load(f"[broker]\n{keys}\n{TASK}")
    assert config.lanes["q"].queues[0].origin.password == "a${b}"
    (warning,) = config.warnings
    assert "taken as written" in warning


def test_each_of_several_files_continues_the_one_before(files):
    files.write("a.env", "HOST=old\nUSER=shop\nHALF=${NONE}")
    files.write("b, c.env", "HOST=new\nDSN=amqp://${USER}:a%%40@${HOST}/")
    keys = "[broker]\nenv_file =\n  a.env\n  b, c.env\nurl = "
    broker = files.lane(f"{keys}${{DSN}}\n{TASK}").queues[0].origin
    assert (broker.hosts[0].name, broker.user, broker.password) == ("new", "shop", "a@")
    assert "at a.env:3 uses a variable" in files.error(f"{keys}${{HALF}}\n{TASK}")
