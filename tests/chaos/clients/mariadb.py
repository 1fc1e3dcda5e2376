"""Laravel's way: a row is reserved for a time, and deleted when its job is done."""

import time

import pymysql

RETRY_AFTER = 15  # longer than a worker waits for the server
READY = """SELECT id, payload FROM jobs WHERE queue = %s
    AND (reserved_at IS NULL AND available_at <= %s OR reserved_at <= %s)
    ORDER BY id LIMIT %s FOR UPDATE SKIP LOCKED"""


class SqlClient:
    sleep = staticmethod(time.sleep)

    def __init__(self, ports, store, queue):
        self._connection = pymysql.connect(
            host="127.0.0.1",
            port=ports[0],
            user="app",
            password="app-secret",
            database=store,
            connect_timeout=4,
            read_timeout=4,
            init_command="SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED",
        )
        self._cursor, self._queue = self._connection.cursor(), queue

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        if self._connection.open:
            self._connection.close()

    def take(self, most):
        now = int(time.time())
        self._cursor.execute(READY, [self._queue, now, now - RETRY_AFTER, most])
        rows = self._cursor.fetchall()
        self._ids = [row[0] for row in rows]
        if rows:
            self._cursor.execute(
                "UPDATE jobs SET reserved_at = %s WHERE id IN %s", [now, self._ids]
            )
        self._connection.commit()
        return [int(row[1]) for row in rows]

    def settle(self):
        self._cursor.execute("DELETE FROM jobs WHERE id IN %s", [self._ids])
        self._connection.commit()


CLIENT = SqlClient
