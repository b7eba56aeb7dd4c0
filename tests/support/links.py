"""Misbehaviour below DICOM: bare sockets and bad links."""

import contextlib
import select
import socket
import threading
import time

import numpy as np

from tests.support.ports import HOST, free_port


class RawPeer:
    """Calls `talk(socket)` for each connection, then holds it open in silence."""

    ae_title = "RAW"

    def __init__(self, talk=lambda connection: None):
        self.talk = talk
        self.port = free_port()
        self.stopping = threading.Event()

    def __enter__(self):
        self._socket = socket.socket()
        # Small, so that a peer which stops reading is felt at once.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        self._socket.bind((HOST, self.port))
        self._socket.listen()
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.stopping.set()
        self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._socket.accept()
                threading.Thread(target=self._serve, args=[connection], daemon=True).start()

    def _serve(self, connection):
        with connection, contextlib.suppress(OSError):
            self.talk(connection)
            self.stopping.wait()


class Relay(RawPeer):
    """A bad link in front of `server`.

    Towards the server it carries `bytes_per_s`, and freezes after `stall_after` bytes. Towards
    the client it freezes after `mute_after` bytes.
    """

    def __init__(self, server, *, bytes_per_s=np.inf, stall_after=np.inf, mute_after=np.inf):
        super().__init__(self._carry)
        self.ae_title, self._target = server.ae_title, server.port
        self.bytes_per_s, self.stall_after, self.mute_after = bytes_per_s, stall_after, mute_after

    def _carry(self, client):
        with socket.create_connection((HOST, self._target)) as server:
            left = {client: self.stall_after, server: self.mute_after}
            while not self.stopping.is_set():
                for side in select.select([s for s in left if left[s]], [], [], 0.05)[0]:
                    data = side.recv(int(min(left[side], 1 << 15)))
                    if not data:
                        client.shutdown(socket.SHUT_RDWR)
                        return
                    left[side] -= len(data)
                    (server if side is client else client).sendall(data)
                    if side is client:
                        time.sleep(len(data) / self.bytes_per_s)
