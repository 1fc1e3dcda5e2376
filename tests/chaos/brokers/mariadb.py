"""MariaDB in Laravel's layout, with a database for each store. The agent may only read."""

import time

from tests.chaos import faults
from tests.chaos.clients.mariadb import RETRY_AFTER
from tests.chaos.load import Load
from tests.chaos.service import QUEUES, STORES
from tests.support.databases import MariaDB

JOBS = """CREATE TABLE jobs (
    id BIGINT AUTO_INCREMENT PRIMARY KEY, queue VARCHAR(255) NOT NULL, payload TEXT NOT NULL,
    reserved_at INT UNSIGNED, available_at INT UNSIGNED NOT NULL, created_at INT UNSIGNED NOT NULL,
    INDEX (queue)
)"""
INSERT = "INSERT INTO jobs (queue, payload, available_at, created_at) VALUES (%s, %s, %s, %s)"


class SqlLoad(Load):
    def __init__(self, server, directory, rate):
        super().__init__(QUEUES, directory, rate=rate)
        self._server = server

    def send(self, queue, number):
        (store, name), now = queue, int(time.time())
        self._server.execute(INSERT, [name, number, now, now], store)


class MariaDBUnderFaults:
    faults = (*faults.OUTAGES, faults.change_password)

    def __enter__(self):
        server = self.server = MariaDB().__enter__()
        server.execute("CREATE USER qagent@'%'")
        for store in STORES:
            server.execute(f"CREATE DATABASE `{store}`")
            server.execute(JOBS, database=store)
            server.execute(f"GRANT SELECT ON `{store}`.jobs TO qagent@'%'")
        return self

    def __exit__(self, *exception):
        self.server.close()

    def settings(self, round):
        stores = "".join(f"[store:{store}]\ndatabase = {store}\n" for store in STORES)
        return (
            f"[broker]\nurl = mysql://qagent@127.0.0.1:{round.agent_relay.port}/{STORES[0]}\n"
            f"layout = laravel\nredeliver_after = {RETRY_AFTER}s\n"
            f"password_file = {round.new_password()}\n{stores}"
        )

    def set_password(self, password):
        self.server.set_password("qagent", password)

    def load(self, directory, rate):
        return SqlLoad(self.server, directory, rate)

    def clear(self, load):
        for store in STORES:
            self.server.execute("DELETE FROM jobs", database=store)


BROKER = MariaDBUnderFaults
