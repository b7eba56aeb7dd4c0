"""The network between the console and one peer, which can fail in three ways."""

import socket
import threading
import time
from contextlib import suppress

from tests.support.ports import HOST, free_port

UP = "up"
CUT = "cut"  # connections break
STALLED = "stalled"  # nothing moves, and then everything does
ONE_WAY = "one way"  # requests arrive, and the connection breaks in place of the answer

P_DATA = 4


class Line:
    def __init__(self, peer):
        self.ae_title, self.port, self.state = peer.ae_title, free_port(), UP
        self._peer = (HOST, peer.port)

    def __enter__(self):
        self._listening = socket.create_server((HOST, self.port))
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.state = CUT
        self._listening.shutdown(socket.SHUT_RDWR)
        self._listening.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listening.accept()
                threading.Thread(target=self._join, args=[near], daemon=True).start()

    def _join(self, near):
        with near, suppress(OSError), socket.create_connection(self._peer) as far:
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            answers = threading.Thread(target=self._carry, args=[far, near, True], daemon=True)
            answers.start()
            self._carry(near, far, False)
            answers.join()

    def _carry(self, source, target, answers):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                while self.state == STALLED:
                    time.sleep(0.02)
                if self.state == CUT or (answers and self.state == ONE_WAY and data[0] == P_DATA):
                    break
                target.sendall(data)
        for end in (source, target):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
