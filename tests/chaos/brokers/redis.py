"""Redis in Laravel's layout, with a prefix for each store. The agent's account can only read."""

from tests.chaos import faults
from tests.chaos.load import Load
from tests.chaos.service import QUEUES, STORES
from tests.support.redis import Redis


class RedisLoad(Load):
    def __init__(self, client, directory, rate):
        super().__init__(QUEUES, directory, rate=rate)
        self._client = client

    def send(self, queue, number):
        store, name = queue
        self._client.rpush(f"{store}_queues:{name}", number)


class RedisUnderFaults:
    faults = (*faults.OUTAGES, faults.change_password)

    def __enter__(self):
        self.server = Redis().__enter__()
        return self

    def __exit__(self, *exception):
        self.server.close()

    def settings(self, round):
        stores = "".join(f"[store:{store}]\nprefix = {store}_\n" for store in STORES)
        return (
            f"[broker]\nurl = redis://127.0.0.1:{round.agent_relay.port}\nlayout = laravel\n"
            f"user = qagent\npassword_file = {round.new_password()}\n{stores}"
        )

    def set_password(self, password):
        rules = f"reset on >{password} ~* +@read"
        self.server.config = [f"user qagent {rules}"]  # for after a restart
        self.server.client().execute_command("ACL", "SETUSER", "qagent", *rules.split())

    def load(self, directory, rate):
        return RedisLoad(self.server.client(), directory, rate)

    def clear(self, load):
        self.server.client().flushall()


BROKER = RedisUnderFaults
