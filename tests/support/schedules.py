"""Schedules that run only when a test triggers them."""


def schedule(agent, name, body="true", **keys):
    keys = {"cron": "0 0 29 2 *", "timezone": "Asia/Tokyo", "command": agent.worker(body), **keys}
    return f"[schedule:{name}]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())
