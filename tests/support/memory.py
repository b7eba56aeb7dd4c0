"""A cap on memory that the kernel enforces."""

import os
import re
import resource
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def capped(megabytes, pid=None):
    """Meanwhile the process cannot grow by more than this."""
    pid = pid or os.getpid()
    now = int(re.search(r"VmData:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())[1]) << 10
    before = resource.prlimit(pid, resource.RLIMIT_DATA)
    resource.prlimit(pid, resource.RLIMIT_DATA, (now + (megabytes << 20), before[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_DATA, before)
