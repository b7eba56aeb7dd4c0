from typing import Any

from django.core.exceptions import ValidationError
from django.core.management.base import BaseCommand, CommandError, CommandParser

from modality.accounts import services
from modality.accounts.models import Role


class Command(BaseCommand):
    help = "Prints a new API token and nothing else."
    requires_system_checks = []

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("name", help="who or what will use the token")
        parser.add_argument("--role", choices=Role.values, default=Role.VIEWER.value)

    def handle(self, *args: Any, name: str, role: str, **options: Any) -> None:
        try:
            self.stdout.write(services.issue_token(name, role))
        except ValidationError as error:
            raise CommandError(" ".join(error.messages)) from None
