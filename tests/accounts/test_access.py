"""Walks every page and route, so that a new one cannot be left open by oversight."""

import re

import pytest
from asgiref.sync import async_to_sync
from django.conf import settings
from django.contrib.auth.models import AnonymousUser
from django.core.exceptions import PermissionDenied
from django.http import HttpResponse
from django.test import Client
from django.urls import URLResolver, get_resolver, resolve, reverse

from modality.accounts.access import requires
from modality.accounts.models import Role
from modality.config.api import api as ninja_api

pytestmark = pytest.mark.django_db

PUBLIC_PAGES = {"/login", "/logout", "/admin/login/"}
CONFIGURATION = ("/nodes", "/rules", "/devices", "/station", "/protocols", "/needles")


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


def operations():
    paths = ninja_api.get_openapi_schema(path_prefix="")["paths"]
    found = [
        (method.upper(), re.sub(r"{\w+}", "1", path))
        for path, methods in paths.items()
        for method in methods
    ]
    assert ("POST", "/jobs/1/cancel") in found
    return [*found, ("GET", "/openapi.json")]


def test_every_page_sends_a_stranger_to_the_login(client):
    for page in set(pages()) - PUBLIC_PAGES:
        for answer in (client.get(page), client.post(page)):
            assert answer.status_code == 302, page
            assert "/login" in answer.url, page


def test_a_viewer_can_post_to_no_page(client, viewer):
    client.force_login(viewer)
    for page in set(pages()) - PUBLIC_PAGES - {reverse("password_change"), "/admin/logout/"}:
        if page.startswith("/admin/"):
            assert client.get(page).url.startswith("/admin/login/"), page
            assert client.post(page).url.startswith("/admin/login/"), page
        else:
            assert client.post(page).status_code in (403, 405), page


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
        if method != "GET":
            assert answer.status_code == 403, (method, path)
            assert "viewer role" in answer.json()["detail"]
        elif answer.status_code == 403:
            assert "needs the admin role" in answer.json()["detail"], path
        else:
            assert answer.status_code not in (401, 405), path


def test_a_technologist_changes_no_configuration(api_as):
    technologist = api_as("technologist")
    for method, path in operations():
        if method != "GET" and re.fullmatch(f"({'|'.join(CONFIGURATION)})(/1)?", path):
            assert technologist.request(method, path).status_code == 403, (method, path)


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
