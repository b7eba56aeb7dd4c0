"""A user for each role, and an in-process client for the REST API."""

import json

import pytest
from django.test import Client

from modality.accounts import services
from modality.accounts.models import Role, Token, User

PASSWORD = "a password for tests"
FIXTURE_OF_ROLE = {"viewer": "viewer", "technologist": "technologist", "admin": "administrator"}


class Api:
    """Sends JSON below /api/v1 with the user's token, and returns Django's test responses."""

    def __init__(self, user=None):
        self.user = user
        self.token = user and services.save_with_secret(Token(name="tests", user=user))
        headers = {"Authorization": f"Bearer {self.token}"} if user else {}
        self.client = Client(enforce_csrf_checks=True, headers=headers)

    def request(self, method, path, body=None, content_type="application/json", **options):
        """Bytes are sent as they are, anything else as JSON."""
        if not isinstance(body, bytes):
            body = b"" if body is None else json.dumps(body, default=str).encode()
        return self.client.generic(method, f"/api/v1{path}", body, content_type, **options)

    def get(self, path, params=None, **options):
        return self.client.get(f"/api/v1{path}", params, **options)

    def post(self, path, body=None, **options):
        return self.request("POST", path, body, **options)

    def put(self, path, body=None, **options):
        return self.request("PUT", path, body, **options)

    def patch(self, path, body=None, **options):
        return self.request("PATCH", path, body, **options)

    def delete(self, path, **options):
        return self.request("DELETE", path, **options)

    def upload(self, path, form, **options):
        """POSTs a multipart form, whose values may be open files or lists of them."""
        return self.client.post(f"/api/v1{path}", form, **options)


def make_user(username, role, family, given):
    return User.objects.create_user(
        username, password=PASSWORD, role=role, last_name=family, first_name=given
    )


@pytest.fixture
def viewer(db):
    return make_user("viewer", Role.VIEWER, "Testviewer", "Vera")


@pytest.fixture
def technologist(db):
    return make_user("technologist", Role.TECHNOLOGIST, "Testoperator", "Tess")


@pytest.fixture
def administrator(db):
    return make_user("administrator", Role.ADMIN, "Testadministrator", "Ada")


@pytest.fixture
def api_as(db, request):
    """`api_as("viewer")` is a client for that role's user, `api_as(None)` one without a token."""
    return lambda role: Api(role and request.getfixturevalue(FIXTURE_OF_ROLE[role]))


@pytest.fixture
def api(api_as):
    return api_as(Role.ADMIN)
