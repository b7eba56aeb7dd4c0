"""The websocket /ws/live, which carries `live.announce` to the pages."""

import io
import json
import logging
import time
from contextlib import suppress
from importlib import import_module
from typing import Any
from urllib.parse import urlsplit

from channels.db import database_sync_to_async
from channels.generic.websocket import AsyncWebsocketConsumer
from django.conf import settings
from django.contrib import auth
from django.core.exceptions import DisallowedHost
from django.core.handlers.asgi import ASGIRequest
from ninja.errors import HttpError
from redis import RedisError

from modality.accounts import access
from modality.jobs.live import GROUP
from modality.jobs.transitions import DATABASE_OUTAGE

logger = logging.getLogger(__name__)

PATH = "/ws/live"
# A client that never pings has its user checked again before the first event after this long.
RECHECK_S = 30.0
DEFAULT_PORTS = {"http": 80, "https": 443}

CLOSE_NOT_ALLOWED = 4403
CLOSE_TRY_LATER = 1013


def _origin(url: str) -> tuple[str, str | None, int | None] | None:
    try:
        parts = urlsplit(url)
        return parts.scheme, parts.hostname, parts.port or DEFAULT_PORTS[parts.scheme]
    except (ValueError, KeyError):
        return None


def refusal(scope: dict[str, Any]) -> str | None:
    """Why this socket may not listen, going by the database as it is now."""
    scheme = "https" if scope.get("scheme") == "wss" else "http"
    request = ASGIRequest({**scope, "method": "GET", "scheme": scheme}, io.BytesIO())
    if request.path_info != PATH:
        return f"the only websocket is {PATH}"
    try:
        own = f"{request.scheme}://{request.get_host()}"
    except DisallowedHost:
        return "its Host header is not one of the allowed hosts"
    if (origin := request.headers.get("Origin")) is not None:
        allowed = {_origin(url) for url in (own, *settings.CSRF_TRUSTED_ORIGINS)} - {None}
        if _origin(origin) not in allowed:
            return f"its origin {origin[:200]!r} is not {own}"
    elif access.bearer_token(request) is None:
        return "it has neither an origin nor a token"
    sessions = import_module(settings.SESSION_ENGINE)
    request.session = sessions.SessionStore(request.COOKIES.get(settings.SESSION_COOKIE_NAME))
    request.user = auth.get_user(request)
    try:
        access.by_method(request)
    except HttpError:
        return "it has no valid login or token"
    return None


class LiveConsumer(AsyncWebsocketConsumer):  # type: ignore[misc]
    _checked_at = 0.0
    _open = False

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        try:
            await super().__call__(scope, receive, send)
        except (RedisError, *DATABASE_OUTAGE) as error:
            # An open socket that hears nothing would pass for a quiet room.
            logger.warning("Closed a live socket, as the broker or database is away: %s", error)
            with suppress(OSError, RuntimeError):
                await self.close(CLOSE_TRY_LATER)

    async def connect(self) -> None:
        if await self._admit():
            await self.accept()

    async def receive(self, text_data: str | None = None, bytes_data: bytes | None = None) -> None:
        try:
            is_ping = json.loads(text_data or "")["type"] == "ping"
        except (ValueError, TypeError, KeyError, RecursionError):
            return
        if is_ping and self._open and await self._admit():
            await self.send(json.dumps({"topic": "pong"}))

    async def live_event(self, event: dict[str, Any]) -> None:
        if self._open and time.monotonic() - self._checked_at > RECHECK_S:
            await self._admit()
        if self._open:
            await self.send(json.dumps({"topic": event["topic"], "id": event["id"]}))

    async def disconnect(self, code: int) -> None:
        with suppress(RedisError):
            await self.channel_layer.group_discard(GROUP, self.channel_name)

    async def _admit(self) -> bool:
        """Checks the user, and joins the group anew: memberships expire and die with the broker."""
        reason = await database_sync_to_async(refusal)(self.scope)
        self._checked_at = time.monotonic()
        self._open = reason is None
        if self._open:
            await self.channel_layer.group_add(GROUP, self.channel_name)
        else:
            address = (self.scope.get("client") or ["an unknown address"])[0]
            logger.warning("Refused a websocket from %s: %s.", address, reason)
            await self.close(CLOSE_NOT_ALLOWED)
        return self._open


websocket_application = LiveConsumer.as_asgi()
