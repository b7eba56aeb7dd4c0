from typing import Any

from modality.config.processes import broker, options, roles


class Command(options.ProcessCommand):
    help = "Run only the scheduler, which starts timed work and finds interrupted jobs."

    def handle(self, **_: Any) -> None:
        broker.require()
        roles.run_scheduler()
