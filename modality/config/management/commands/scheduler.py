from typing import Any

from modality.config.processes import broker, options, roles


class Command(options.ProcessCommand):
    help = "Run only a scheduler, for timed work and interrupted jobs. Of several, one acts."

    def handle(self, **_: Any) -> None:
        broker.require()
        roles.run_scheduler()
