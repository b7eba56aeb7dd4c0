"""Search, sorting and paging, read from a list page's address."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import TypeVar

from django.core.paginator import Page, Paginator
from django.db.models import Model, Q, QuerySet
from django.http import HttpRequest

PAGE_SIZE = 50
SEARCH_LENGTH = 200
SEARCH_WORDS = 8

Row = TypeVar("Row", bound=Model)


@dataclass(frozen=True)
class Listing:
    page: Page[Model]
    sort: str  # a column's name, after a minus sign if descending


def search_text(request: HttpRequest) -> str:
    return request.GET.get("q", "")[:SEARCH_LENGTH].replace("\0", "").strip()


def matching(text: str, fields: Sequence[str]) -> Q:
    """Every word is in one of the fields. A name may be typed as it is shown or as it is stored."""
    words = text.replace(",", " ").replace("^", " ").split()[:SEARCH_WORDS]
    return Q(*(_anywhere(word, fields) for word in words))


def _anywhere(word: str, fields: Sequence[str]) -> Q:
    # SQLite ignores case only in ASCII, so the usual spellings are asked for one by one.
    spellings = {word} if word.isascii() else {word, word.lower(), word.upper(), word.title()}
    return reduce(or_, (Q((f"{field}__icontains", s)) for field in fields for s in spellings))


def listing(
    request: HttpRequest, rows: QuerySet[Row], columns: Mapping[str, Sequence[str]], default: str
) -> Listing:
    """One page of the rows. `columns` gives the fields by which each column sorts."""
    sort = request.GET.get("sort", "")
    if sort.removeprefix("-") not in columns:
        sort = default
    sign = "-" if sort.startswith("-") else ""
    ordered = rows.order_by(*(sign + field for field in (*columns[sort.removeprefix("-")], "pk")))
    return Listing(Paginator(ordered, PAGE_SIZE).get_page(request.GET.get("page")), sort)
