"""Syslog messages (RFC 5424) over TLS (RFC 5425) or UDP (RFC 5426).

Syslog has no acknowledgement. A server never speaks, so each sender listens briefly afterwards:
whatever comes back means that the messages may not have been taken. They raise OSError.
"""

import codecs
import re
import socket
import ssl
from collections.abc import Callable, Sequence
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
    with socket.create_connection((host, port), TIMEOUT_S) as connection:
        session = _Session(connection, context, host)
        for one in lines:
            session.write(b"%d %s" % (len(one), one))
        connection.settimeout(LISTEN_S)
        with suppress(TimeoutError):
            session.read()
            raise ConnectionAbortedError("It closed the connection")
        # A server reads our goodbye, and so answers it or hangs up, only after all the messages.
        connection.settimeout(TIMEOUT_S)
        session.say_goodbye()
        with suppress(ssl.SSLEOFError, ssl.SSLZeroReturnError):
            if session.read():
                raise ConnectionAbortedError("It answered, which no syslog server does")


class _Session:
    """`SSLSocket.unwrap` would take a late refusal of our certificate for the server's goodbye."""

    def __init__(self, connection: socket.socket, context: ssl.SSLContext, host: str) -> None:
        self._connection = connection
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname=host)
        self._complete(self._tls.do_handshake)

    def write(self, data: bytes) -> None:
        self._complete(lambda: self._tls.write(data))

    def read(self) -> object:
        return self._complete(self._tls.read)

    def say_goodbye(self) -> None:
        with suppress(ssl.SSLWantReadError):
            self._tls.unwrap()
        self._flush()

    def _complete(self, step: Callable[[], object]) -> object:
        while True:
            try:
                with suppress(ssl.SSLWantReadError):
                    return step()
            finally:
                self._flush()
            if data := self._connection.recv(1 << 14):
                self._incoming.write(data)
            else:
                self._incoming.write_eof()

    def _flush(self) -> None:
        if self._outgoing.pending:
            self._connection.sendall(self._outgoing.read())
