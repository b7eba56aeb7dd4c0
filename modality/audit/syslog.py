"""Syslog messages (RFC 5424) over TLS (RFC 5425) or UDP (RFC 5426).

Syslog has no acknowledgement. A server never speaks, so each sender listens briefly afterwards:
whatever comes back means that the messages may not have been taken. They raise OSError.
"""

import codecs
import re
import socket
import ssl
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

TIMEOUT_S = 5.0
LISTEN_S = 0.2
_AUTHPRIV, _NOTICE, _WARNING = 10, 5, 4


def line(xml: bytes, at: datetime, host: str, *, succeeded: bool) -> bytes:
    priority = _AUTHPRIV * 8 + (_NOTICE if succeeded else _WARNING)
    name = re.sub("[^!-~]", "", host)[:255] or "-"
    header = f"<{priority}>1 {at.isoformat()} {name} modality-console - DICOM+RFC3881 - "
    return header.encode() + codecs.BOM_UTF8 + xml


def send_udp(host: str, port: int, lines: Sequence[bytes]) -> None:
    family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
    with socket.socket(family, kind) as connection:
        connection.settimeout(TIMEOUT_S)
        connection.connect(address)  # so that a closed port is reported
        for one in lines:
            connection.send(one)
        connection.settimeout(LISTEN_S)
        with suppress(TimeoutError):
            connection.recv(1)


def send_tls(host: str, port: int, lines: Sequence[bytes], context: ssl.SSLContext) -> None:
    with (
        socket.create_connection((host, port), TIMEOUT_S) as plain,
        context.wrap_socket(plain, server_hostname=host) as connection,
    ):
        for one in lines:
            connection.sendall(b"%d %s" % (len(one), one))
        connection.settimeout(LISTEN_S)
        with suppress(TimeoutError):
            connection.recv(1)
            raise ConnectionAbortedError("It closed the connection")
        # A server reads our goodbye, and so answers it or hangs up, only after all the messages.
        connection.settimeout(TIMEOUT_S)
        with suppress(ssl.SSLEOFError):
            connection.unwrap()
