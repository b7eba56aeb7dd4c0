"""Django's session store, but a request saves only what it has changed.

A page's requests overlap, and the one that renews the login would undo another's message.
"""

from typing import Any

from django.contrib.sessions.backends import db
from django.contrib.sessions.backends.base import UpdateError
from django.db import DatabaseError, transaction


class SessionStore(db.SessionStore):
    def __init__(self, session_key: str | None = None) -> None:
        super().__init__(session_key)
        self._stored: dict[str, Any] = {}

    def load(self) -> dict[str, Any]:
        self._stored = super().load()
        return dict(self._stored)

    async def aload(self) -> dict[str, Any]:
        self._stored = await super().aload()
        return dict(self._stored)

    def save(self, must_create: bool = False) -> None:
        try:
            with transaction.atomic():
                if self.session_key and not must_create:
                    self._take_in_others_changes()
                super().save(must_create)
        except DatabaseError as error:
            if must_create:
                raise
            raise UpdateError from error
        self._stored = dict(self.items())

    def _take_in_others_changes(self) -> None:
        own = dict(self.items())
        row = self.model.objects.select_for_update().filter(pk=self.session_key).first()
        now = self.decode(row.session_data) if row else own
        for key in now.keys() | self._stored.keys():
            if own.get(key) == self._stored.get(key) != now.get(key):
                if key in now:
                    self[key] = now[key]
                else:
                    del self[key]
