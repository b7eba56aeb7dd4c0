"""Throttling, idle logout, password rules and the life of a token."""

import io
from datetime import timedelta

import pytest
from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError
from django.core.management import CommandError, call_command
from django.urls import reverse
from django.utils import timezone

from modality.accounts import logins, services
from modality.accounts.models import AuditEvent, Token
from modality.exams.models import Exposure
from modality.jobs.models import IdempotentRequest
from tests.support.accounts import PASSWORD
from tests.support.clinic import ok
from tests.support.jobs import run_jobs

pytestmark = pytest.mark.django_db

BY_THE_PAGE = {"HX-Request": "true"}


@pytest.fixture
def wait(monkeypatch):
    """Puts Django's clock forward."""

    def forward(**span):
        before = timezone.now
        monkeypatch.setattr(timezone, "now", lambda: before() + timedelta(**span))
        monkeypatch.setattr("axes.handlers.proxy.now", timezone.now)

    return forward


def sign_in(client, password, name="administrator", path="/login", address="127.0.0.1"):
    form = {"username": name, "password": password}
    return client.post(path, form, REMOTE_ADDR=address).status_code


@pytest.mark.parametrize("path", ["/login", "/admin/login/"])
def test_five_failures_lock_a_name_at_that_address_for_ten_minutes(
    client, administrator, path, wait
):
    assert [sign_in(client, "wrong", path=path) for _ in range(5)] == [200] * 4 + [429]
    wait(minutes=9)
    assert sign_in(client, PASSWORD) == sign_in(client, PASSWORD, path="/admin/login/") == 429
    assert client.get("/api/v1/jobs").status_code == 401
    assert sign_in(client, PASSWORD, address="127.0.0.2") == 302
    client.logout()
    wait(minutes=2)
    assert sign_in(client, PASSWORD, path=path) == 302


def test_an_address_that_tries_many_names_is_locked(client, administrator):
    tries = [sign_in(client, "wrong", f"{number}{'x' * 300}") for number in range(25)]
    assert tries == [200] * 24 + [429]
    assert sign_in(client, PASSWORD) == 429


def test_an_administrator_unlocks_a_user(client, admin_page, viewer):
    for _ in range(5):
        sign_in(client, "wrong", "viewer")
    assert "Too many" in client.post("/login", {"username": "viewer", "password": PASSWORD}).text
    admin_page("accounts_user_changelist", action="unlock", _selected_action=viewer.pk)
    assert sign_in(client, PASSWORD, "viewer") == 302


@pytest.fixture
def admin_page(api):
    browser = type(api.client)()
    browser.force_login(api.user)
    return lambda name, /, *args, **form: browser.post(reverse(f"admin:{name}", args=args), form)


def test_what_a_page_fetches_by_itself_does_not_keep_a_login_alive(client, administrator, wait):
    sign_in(client, PASSWORD)
    for _ in range(2):
        wait(minutes=14)
        for path in ("/queue", "/session"):
            assert client.get(path, headers=BY_THE_PAGE).status_code == 200
        assert client.get("/api/v1/jobs").status_code == 200
    assert 0 < client.get("/session", headers=BY_THE_PAGE).json()["left_s"] <= 120
    wait(minutes=3)
    logins.end_idle()
    assert client.get("/queue", headers=BY_THE_PAGE).status_code == 401
    event = AuditEvent.objects.get(action="logout")
    assert (event.actor, event.detail) == ("administrator", "Idle for too long")


@pytest.mark.parametrize(
    "act",
    [lambda user: user.get("/queue"), lambda user: user.post("/session", headers=BY_THE_PAGE)],
)
def test_activity_keeps_a_login_alive_but_does_not_revive_it(client, administrator, wait, act):
    sign_in(client, PASSWORD)
    for _ in range(3):
        wait(minutes=25)
        logins.end_idle()
        assert act(client).status_code == 200
    wait(minutes=31)
    act(client)
    assert client.get("/api/v1/jobs").status_code == 401


def test_an_exposure_outlives_the_login_that_armed_it(clinic, client, technologist, wait):
    exam = clinic.start()
    sign_in(client, PASSWORD, "technologist")
    view = {"laterality": "R", "view": "CC"}
    ok(client.post(f"/api/v1/exams/{exam['id']}/exposures", view, "application/json"))
    wait(minutes=31)
    logins.end_idle()
    assert client.get("/api/v1/jobs").status_code == 401
    run_jobs()
    assert Exposure.objects.get().instances.count() == 2


@pytest.mark.parametrize("weak", ["short words", "738201947562", "password1234", "technologist1"])
def test_a_weak_password_is_refused(technologist, weak):
    validate_password(PASSWORD, technologist)
    with pytest.raises(ValidationError):
        validate_password(weak, technologist)


def token(*arguments):
    out = io.StringIO()
    call_command("token", *arguments, stdout=out)
    return out.getvalue().strip()


def test_the_command_makes_tokens_that_expire_and_revokes_them(wait):
    secrets = token("ris", "--days", "1"), token("ris"), token("ris", "--days", "0")

    def working():
        return [bool(services.user_for_token(secret)) for secret in secrets]

    assert working() == [True, True, True]
    wait(days=1)
    assert working() == [False, True, True]
    wait(days=364)
    assert working() == [False, False, True]
    assert token("ris", "--revoke") == "Tokens revoked: 3."
    assert working() == [False, False, False]
    for wrong in (["--revoke"], ["--days", "-1"], ["--days", "99999999999"]):
        with pytest.raises(CommandError):
            token("ris", *wrong)


def test_rest_makes_lists_and_revokes_tokens_and_keeps_no_secret(api):
    asked, once = {"name": "ris", "role": "technologist"}, {"Idempotency-Key": "k"}
    made = ok(api.post("/tokens", asked, headers=once))
    assert services.user_for_token(made["secret"]).role == "technologist"
    assert api.post("/tokens", asked, headers=once).status_code == 409
    kept = [bytes(one.body) for one in IdempotentRequest.objects.all()]
    assert made["secret"] not in str([kept, api.get("/tokens").text, *AuditEvent.objects.values()])
    assert ok(api.post(f"/tokens/{made['id']}/revoke"))["revoked_at"]
    assert services.user_for_token(made["secret"]) is None
    assert AuditEvent.objects.first().detail == "Revoked API token “ris”"


def test_the_admin_changes_when_a_token_expires(api, admin_page):
    past = {"name": "tests", "expires_at": "2020-01-01T12:00"}
    admin_page("accounts_token_change", Token.objects.get().pk, **past)
    assert "expired" in api.get("/jobs").json()["detail"]
