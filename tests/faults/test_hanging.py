import os
import signal

from tests.config.support import add_itself_as_a_node, echo
from tests.support.waiting import wait_until


def test_processes_that_hang_are_replaced(new_console):
    console = new_console(env={"MODALITY_LEASE_S": "3"})
    node = add_itself_as_a_node(console)
    echo(console, node)
    roles = ("web", "transfer-worker", "scheduler", "listener", "broker")
    frozen = {role: console.child_pid(role) for role in roles}
    for pid in frozen.values():
        os.kill(pid, signal.SIGSTOP)
    wait_until(lambda: all(console.child_pid(role) != pid for role, pid in frozen.items()))
    console.wait_healthy()
    echo(console, node)
    assert all(f"The {role} process hangs" in console.log for role in roles)
