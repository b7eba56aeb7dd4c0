"""Limits on failed sign-ins, which django-axes counts."""

from typing import Any

from axes.backends import AxesStandaloneBackend
from axes.handlers.database import AxesDatabaseHandler
from axes.models import AccessAttempt
from django.conf import settings
from django.db.models import Sum
from django.http import HttpRequest

# An address is refused altogether once it has used up the tries of this many names.
NAMES_PER_ADDRESS = 5
_USERNAME_LENGTH = 150


class Backend(AxesStandaloneBackend):
    def authenticate(self, request: HttpRequest | None, *args: Any, **credentials: Any) -> None:
        # Without a request it is a command on the host, which has no address to count.
        if request is not None:
            super().authenticate(request, *args, **credentials)


class Handler(AxesDatabaseHandler):
    def get_failures(self, request: Any, credentials: dict[str, Any] | None = None) -> int:
        recent = AccessAttempt.objects.filter(
            ip_address=request.axes_ip_address,
            attempt_time__gte=request.axes_attempt_time - settings.AXES_COOLOFF_TIME,
        )
        from_address: int = recent.aggregate(all=Sum("failures_since_start", default=0))["all"]
        return max(super().get_failures(request, credentials), from_address // NAMES_PER_ADDRESS)


def username(request: HttpRequest, credentials: dict[str, Any] | None) -> str:
    """The sign-in form passes on a name of any length."""
    return str((credentials or request.POST).get("username", ""))[:_USERNAME_LENGTH]
