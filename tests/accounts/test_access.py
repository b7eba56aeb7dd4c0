"""Walks every page and route, so that a new one cannot be left open by oversight."""

import re
from contextlib import contextmanager
from importlib import import_module

import pytest
from asgiref.sync import async_to_sync
from django.conf import settings
from django.contrib.auth.models import AnonymousUser
from django.contrib.sessions.models import Session
from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.http import HttpResponse
from django.test import Client
from django.urls import URLResolver, get_resolver, resolve, reverse
from django.utils import timezone

from modality.accounts.access import requires
from modality.accounts.models import Role
from modality.config.api import ROUTERS
from modality.config.api import api as ninja_api
from modality.config.asgi import application

pytestmark = pytest.mark.django_db

PUBLIC_PAGES = {"/login", "/logout", "/admin/login/"}
OWN_LOGIN = {"/password", "/session", "/admin/logout/"}
CONFIGURATION = (
    *("/nodes", "/rules", "/devices", "/station", "/protocols", "/needles", "/printers", "/cad"),
    *("/media/(folders|drives|rules)", "/devices/1/qc/(limits|intervals)", "/nodes/1/echo"),
)
ADMINISTRATION = ("/audit", "/tokens", "/held", "/refusals", "/settings", "/verify")
INLINE_CODE = r"<style|<script(?![^>]* (src=|type=.application/json))|<[^<>]+ (style|on[a-z]+)="


def routes(patterns, prefix="/"):
    for pattern in patterns:
        route = prefix + str(pattern.pattern).strip("^$")
        if isinstance(pattern, URLResolver):
            if pattern.namespace != "api":
                yield from routes(pattern.url_patterns, route)
        else:
            yield route


def pages():
    filled = set()
    for route in routes(get_resolver().url_patterns):
        route = re.sub(r"\(\?P<\w+>([\w|]+)\)", lambda choice: choice[1].split("|")[0], route)
        filled.add(re.sub(r"\(\?P<\w+>[^)]*\)|<[^>]+>", "1", route))
    assert reverse("password_change") in filled
    return sorted(page for page in filled if resolve(page))


def views_of(router):
    yield from router.path_operations.items()
    for prefix, inner, *_ in router._routers:
        yield from ((prefix + path, view) for path, view in views_of(inner))


def operations():
    """From the routers and not from OpenAPI, which a route can keep out of."""
    found = [
        (method, re.sub(r"{[\w:]+}", "1", path))
        for module in ROUTERS
        for path, view in views_of(import_module(module).router)
        for operation in view.operations
        for method in operation.methods
    ]
    described = ninja_api.get_openapi_schema()["paths"]
    assert len(found) >= sum(map(len, described.values()))
    assert ("POST", "/jobs/1/cancel") in found
    return [*found, ("GET", "/openapi.json")]


def test_every_page_sends_a_stranger_to_the_login(client):
    for page in set(pages()) - PUBLIC_PAGES:
        for answer in (client.get(page), client.post(page)):
            assert answer.status_code == 302, page
            assert "/login" in answer.url, page


def test_every_route_but_health_refuses_a_stranger(api_as):
    stranger = api_as(None)
    for method, path in operations():
        for headers in ({}, {"Authorization": "Bearer mct_wrong"}, {"Idempotency-Key": "k"}):
            if path != "/health":
                answer = stranger.request(method, path, headers=headers)
                assert answer.status_code == 401, (method, path)
                assert answer.json()["detail"].startswith("Authorization: ")
                assert answer["WWW-Authenticate"] == "Bearer"


def test_a_viewer_reads_but_changes_nothing(api_as):
    viewer = api_as("viewer")
    for method, path in operations():
        answer = viewer.request(method, path)
        if method != "GET" or is_for_administrators(method, path):
            assert answer.status_code == 403, (method, path)
            assert "viewer role" in answer.json()["detail"]
        else:
            assert answer.status_code not in (401, 403, 405, 500), path


@contextmanager
def undone():
    with transaction.atomic():
        yield
        transaction.set_rollback(True)


def is_for_administrators(method, path):
    """Stated apart from the code, so that a route's role is changed on purpose or not at all."""
    changes_settings = method != "GET" and re.fullmatch(f"({'|'.join(CONFIGURATION)})(/1)?", path)
    return bool(changes_settings or path.startswith(ADMINISTRATION))


@pytest.mark.parametrize("role", ["technologist", "admin"])
def test_only_settings_and_administration_need_more_than_a_technologist(api_as, role):
    caller, wrong = api_as(role), []
    for method, path in operations():
        with undone():
            status = caller.request(method, path).status_code
        refused = role != "admin" and is_for_administrators(method, path)
        if (status == 403) != refused or status in (401, 405, 500):
            wrong.append((method, path, status))
    assert wrong == []


@pytest.mark.parametrize("user", ["viewer", "technologist", "administrator"])
def test_every_page_answers_as_the_role_allows_and_under_the_security_policy(client, user, request):
    client.force_login(request.getfixturevalue(user))
    for page in set(pages()) - {"/logout", "/admin/logout/"}:
        for method in ("GET", "POST"):
            with undone():
                answer = client.generic(method, page)
            assert answer.status_code < 500, page
            assert "default-src 'self';" in answer["Content-Security-Policy"], page
            assert "unsafe" not in answer["Content-Security-Policy"]
            if not page.startswith("/admin/"):
                assert user == "viewer" or answer.status_code != 403, page
                if (user, method) == ("viewer", "POST") and page not in PUBLIC_PAGES | OWN_LOGIN:
                    assert answer.status_code in (403, 405), page
            elif page not in PUBLIC_PAGES:
                turned_away = answer.get("Location", "").startswith("/admin/login/")
                assert turned_away == (user != "administrator"), page
            if answer.get("Content-Type", "").startswith("text/html"):
                assert not re.search(INLINE_CODE, answer.text), page


def test_no_page_takes_a_post_without_the_csrf_token(administrator):
    browser = Client(enforce_csrf_checks=True)
    browser.force_login(administrator)
    assert [page for page in pages() if browser.post(page).status_code != 403] == []


@async_to_sync
async def open_socket(path, **headers):
    """The first thing that the console says to a client that connects and leaves."""
    pairs = [
        (name.encode(), text.encode()) for name, text in {"host": "localhost", **headers}.items()
    ]
    events, sent = [{"type": "websocket.disconnect"}, {"type": "websocket.connect"}], []

    async def receive():
        return events.pop()

    async def send(message):
        sent.append(message["type"])

    await application({"type": "websocket", "path": path, "headers": pairs}, receive, send)
    return sent[0].removeprefix("websocket.")


@pytest.mark.django_db(transaction=True)
def test_the_only_websocket_opens_to_each_role_and_to_no_one_else(api_as, client):
    ours = {"origin": "http://localhost"}
    assert open_socket("/ws/live", **ours) == "close"
    assert open_socket("/ws/live", authorization="Bearer mct_wrong") == "close"
    for role in Role.values:
        caller = api_as(role)
        client.force_login(caller.user)
        cookie = f"{settings.SESSION_COOKIE_NAME}={client.session.session_key}"
        assert open_socket("/ws/live", authorization=f"Bearer {caller.token}") == "accept"
        assert open_socket("/ws/other", authorization=f"Bearer {caller.token}") == "close"
        assert open_socket("/ws/live", cookie=cookie, origin="http://localhost:81") == "close"
        assert open_socket("/ws/live", cookie=cookie, **ours) == "accept"
        Session.objects.update(expire_date=timezone.now())
        assert open_socket("/ws/live", cookie=cookie, **ours) == "close"


def test_a_session_needs_the_csrf_token_to_change_something(technologist):
    browser = Client(enforce_csrf_checks=True)
    browser.force_login(technologist)
    browser.cookies[settings.CSRF_COOKIE_NAME] = token = "a" * 32

    def post(**headers):
        return browser.post("/api/v1/jobs/1/cancel", headers=headers)

    assert browser.get("/api/v1/jobs").status_code == 200
    assert post().status_code == 403
    assert "X-CSRFToken" in post().json()["detail"]
    assert post(x_csrftoken=token, origin="http://testserver:81").status_code == 403
    assert post(x_csrftoken=token).status_code == 404
    assert post(x_csrftoken=token, authorization="Bearer mct_wrong").status_code == 401


async def async_page(request):
    return HttpResponse(request.user.username)


@pytest.mark.parametrize(
    "page",
    [
        requires(Role.TECHNOLOGIST)(lambda request: HttpResponse(request.user.username)),
        async_to_sync(requires(Role.TECHNOLOGIST)(async_page)),
    ],
)
def test_a_page_checks_the_role_of_a_session_or_a_token(page, rf, viewer, technologist, api_as):
    def get(user, **headers):
        request = rf.get("/page?a=1", headers=headers)
        request.user = user
        return page(request)

    nobody = AnonymousUser()
    assert get(technologist).text == "technologist"
    assert get(nobody, authorization=f"bearer {api_as('admin').token}").text == "administrator"
    assert get(technologist, authorization="Bearer mct_wrong").status_code == 401
    assert get(nobody).url == "/login?next=/page%3Fa%3D1"
    assert get(nobody, hx_request="true")["HX-Refresh"] == "true"
    with pytest.raises(PermissionDenied, match="technologist role"):
        get(viewer)
