"""A second connection that runs into the test's own locks."""

import threading

from django.db import connection

from tests.support.waiting import wait_until


def start_blocked(pool, work):
    """The future of `work`, once it waits for a lock. SQLite does not tell, so there: has begun."""
    began = threading.Event()

    def run():
        began.set()
        try:
            work()
        finally:
            connection.close()

    def is_waiting():
        if connection.vendor != "postgresql":
            return began.is_set()
        with connection.cursor() as cursor:
            cursor.execute("SELECT 1 FROM pg_locks WHERE NOT granted")
            return cursor.fetchone()

    future = pool.submit(run)
    wait_until(is_waiting)
    return future
