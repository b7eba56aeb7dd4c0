"""Ports for the servers that tests start."""

import contextlib
import fcntl
import functools
import os
import random
import socket
import tempfile
from pathlib import Path

HOST = "127.0.0.1"


@functools.cache
def _port_claims():
    path = Path(tempfile.gettempdir()) / f"modality-test-ports-{os.getuid()}"
    return os.open(path, os.O_CREAT | os.O_RDWR, 0o600)


_claimed = set()


def free_port():
    """A port that no other test process will be given while this one lives.

    It lies below the ephemeral range, so no outgoing connection takes it in the meantime, and
    is claimed by locking that byte of a file which all test processes share.
    """
    for port in random.SystemRandom().sample(range(20000, 32000), 500):
        if port in _claimed:
            continue
        with contextlib.suppress(OSError), socket.socket() as probe:
            fcntl.lockf(_port_claims(), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, port)
            probe.bind((HOST, port))
            _claimed.add(port)
            return port
    raise RuntimeError("no free port")
