"""Closes a race in pynetdicom's client, which the tests use as a second implementation.

Between two quick requests its reactor thread can wake late and swallow the response that the
sender is waiting for, which then looks like a peer that never answered.
"""

from pynetdicom.dimse import DIMSEServiceProvider

_get_msg = DIMSEServiceProvider.get_msg


def get_msg(self, block=False):
    is_reactor = not block
    if is_reactor and (self.peek_msg()[1] is None or not self.assoc._reactor_checkpoint.is_set()):
        return None, None
    return _get_msg(self, block)


DIMSEServiceProvider.get_msg = get_msg
