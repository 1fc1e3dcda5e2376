"""A settings plugin: a larger pool at night, and publishing first while it is far behind.

Copy this file to /etc/qagent.ini.d/, and set in [agent]:

    settings_plugin = night_shift:settings
"""

import time

NIGHT_HOURS = (22, 23, 0, 1, 2, 3, 4, 5)
NIGHT_POOL_SIZE = 12
FAR_BEHIND, CAUGHT_UP = 10_000, 1_000  # two marks, so that it does not flap around one


def settings(status):
    """`status` is what `qagent status --json` prints. A key left out has the file's value."""
    wanted = {}
    if time.localtime().tm_hour in NIGHT_HOURS:
        wanted["pool_size"] = NIGHT_POOL_SIZE
    waiting = sum(lane["depth"] or 0 for lane in status["lanes"] if lane["kind"] == "publish")
    if waiting >= (CAUGHT_UP if "prefer" in status["plugin"] else FAR_BEHIND):
        wanted["prefer"] = "publish"
    return wanted
