from typing import Any

from modality.dicom.net import echo
from modality.dicom.net.peer import Service
from modality.jobs.errors import JobFailed
from modality.jobs.registry import handler
from modality.jobs.runner import JobRun
from modality.nodes.contact import node_for_job, talking_to
from modality.nodes.models.node import SERVICE_NAMES
from modality.nodes.services import OTHER_TESTS


@handler("nodes.echo")
def verify(run: JobRun) -> dict[str, Any]:
    node = node_for_job(run.params["node"])
    if any(test(node) for test in OTHER_TESTS):
        return {"services": dict.fromkeys(node.services, True)}
    with talking_to(node) as peer:
        accepted = echo.verify(peer, [Service(name) for name in node.services])
    result = {"services": {service.value: ok for service, ok in accepted.items()}}
    run.log(f"{node} answered the echo.")
    if missing := [SERVICE_NAMES[service] for service, ok in accepted.items() if not ok]:
        run.set_result(result)
        raise JobFailed(
            "unsupported_service",
            f"{node} answers, but does not support {', '.join(missing)}. "
            "Enable that on the server, or take it off this node's services.",
        )
    return result
