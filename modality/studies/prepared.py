"""Queries that run for every arriving object, compiled once.

The ORM takes twenty times as long to build a small query as the database takes to answer it.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

from django.db import connection
from django.db.models import QuerySet

Key = TypeVar("Key", str, int)


class Prepared(Generic[Key]):
    """`build` gives a `values_list` of text, numbers and dates, and `example` is its only key."""

    def __init__(self, example: Key, build: Callable[[Key], QuerySet[Any, Any]]) -> None:
        self._example: Key = example
        self._build: Callable[[Key], QuerySet[Any, Any]] = build

    def first(self, key: Key) -> tuple[Any, ...] | None:
        sql, params = self._compiled
        with connection.cursor() as cursor:
            cursor.execute(sql, [key if param == self._example else param for param in params])
            rows: list[tuple[Any, ...]] = cursor.fetchall()
        return rows[0] if rows else None

    @cached_property
    def _compiled(self) -> tuple[str, tuple[Any, ...]]:
        return self._build(self._example).order_by()[:1].query.sql_with_params()
