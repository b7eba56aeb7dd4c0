"""Points a demo console at its sandbox RIS and archive."""

from django.db import transaction

from modality.nodes.models import Node, Station
from modality.studies.models import Kind
from modality.transfer.models import Rule


@transaction.atomic
def configure(*, ris_port: int, archive_port: int) -> None:
    """Only the ports change on later starts, so the user's own settings stay."""
    _node("SANDBOX_RIS", ris_port, name="Sandbox RIS", services=["worklist", "mpps"], allowed=[])
    archive, created = _node(
        "SANDBOX_PACS",
        archive_port,
        name="Sandbox archive",
        services=["store", "commit", "query"],
        archive=True,
    )
    if created:
        Rule.objects.create(
            node=archive,
            when=Rule.When.ACCEPT,
            kinds=[kind for kind in Kind.values if kind != Kind.OTHER],
        )
        station = Station.current()
        station.institution_name = "Sandbox Breast Centre"
        station.institution_address = "1 Example Street, Exampletown"
        station.save()


def _node(ae_title: str, port: int, **first_time: object) -> tuple[Node, bool]:
    return Node.objects.update_or_create(
        ae_title=ae_title,
        defaults={"port": port},
        create_defaults={"host": "127.0.0.1", "port": port, "retry_interval_s": 2, **first_time},
    )
