import io
import re

import pytest
from django.contrib.auth import authenticate
from django.contrib.sessions.models import Session
from django.core.management import CommandError, call_command
from django.db import IntegrityError
from django.urls import reverse

from modality.accounts import services
from modality.accounts.models import Role, Token, User
from tests.support.accounts import PASSWORD

pytestmark = pytest.mark.django_db


def token_command(name, role):
    out = io.StringIO()
    call_command("token", name, "--role", role, stdout=out)
    assert re.fullmatch(r"\S{40,}\n", out.getvalue())
    return out.getvalue().strip()


@pytest.mark.parametrize(
    ("role", "held"),
    [
        ("viewer", ["viewer"]),
        ("technologist", ["viewer", "technologist"]),
        ("admin", ["viewer", "technologist", "admin"]),
    ],
)
def test_a_role_includes_the_lower_ones_while_the_account_is_active(role, held):
    assert [each for each in Role if User(role=role).has_role(each)] == held
    assert User(role=role).can_operate == ("technologist" in held)
    assert not User(role=role, is_active=False).has_role(Role.VIEWER)


@pytest.mark.parametrize(
    ("family", "given", "name"),
    [
        ("Testoperator", "Änne", "Testoperator^Änne"),
        ("Testoperator", "", "Testoperator"),
        ("", "Änne", "^Änne"),
        ("", "", "room1"),
        ("Test^oper=ator\\", " A\nB ", "Test oper ator^A B"),
        ("F" * 63, "Given", "F" * 63),
    ],
)
def test_the_person_name_is_a_valid_dicom_name(family, given, name):
    assert User(username="room1", last_name=family, first_name=given).person_name == name


def test_the_role_alone_opens_and_closes_the_admin(client, technologist):
    client.force_login(technologist)
    for role, status in [(Role.ADMIN, 200), (Role.TECHNOLOGIST, 302)]:
        technologist.role = role
        technologist.save(update_fields=["role"])
        assert client.get(reverse("admin:accounts_user_add")).status_code == status


def test_the_database_refuses_admin_access_without_the_role(viewer):
    with pytest.raises(IntegrityError):
        User.objects.filter(pk=viewer.pk).update(is_staff=True)


def test_createsuperuser_makes_an_administrator():
    call_command("createsuperuser", "--noinput", username="chief", email="", verbosity=0)
    assert User.objects.get().role == Role.ADMIN


def test_a_password_is_generated_only_while_no_one_can_log_in():
    token_command("script", "admin")
    password = services.ensure_administrator()
    assert authenticate(username="admin", password=password).role == Role.ADMIN
    assert services.ensure_administrator() is None
    assert authenticate(username="admin", password=password)


def test_restoring_the_administrator_promotes_no_token():
    demoted = User.objects.create_user("admin", role=Role.VIEWER)
    secret = services.save_with_secret(Token(name="old", user=demoted))
    services.ensure_administrator()
    assert services.user_for_token(secret) is None


def test_a_reset_password_replaces_the_old_one_and_ends_logins(client, viewer):
    client.force_login(viewer)
    password = services.reset_password("viewer")
    assert authenticate(username="viewer", password=password) == viewer
    assert authenticate(username="viewer", password=PASSWORD) is None
    assert client.get("/api/v1/jobs").status_code == 401


@pytest.mark.parametrize("name", ["script", "RIS feed (Süd)", "admin"])
def test_each_token_of_one_name_keeps_the_role_it_was_asked_for(name):
    roles = ["viewer", "admin", "technologist", "viewer"]
    secrets = [token_command(name, role) for role in roles]
    services.ensure_administrator()
    assert len(set(secrets)) == 4
    assert [services.user_for_token(secret).role for secret in secrets] == roles


def test_a_token_never_changes_a_persons_role(viewer):
    secret = token_command("viewer", "admin")
    viewer.refresh_from_db()
    assert viewer.role == Role.VIEWER
    assert services.user_for_token(secret).username == "viewer+admin"
    assert not services.user_for_token(secret).has_usable_password()
    assert services.user_for_token(token_command("viewer", "viewer")) == viewer


@pytest.mark.parametrize("name", [" ", "x" * 101, "a\nb", "left"])
def test_the_token_command_refuses_a_bad_name_or_a_deactivated_account(name):
    User.objects.create_user("left", is_active=False)
    with pytest.raises(CommandError, match="name"):
        token_command(name, "viewer")
    assert not Token.objects.exists()


def test_a_token_made_in_the_admin_is_shown_once_works_and_can_be_revoked(
    client, administrator, viewer, api_as
):
    client.force_login(administrator)
    page = client.post(
        reverse("admin:accounts_token_add"), {"name": "<b>Script", "user": viewer.pk}
    )
    secret = re.search(r"mct_[\w-]+", page.text)[0]
    assert "<b>Script" not in page.text
    assert "no-store" in page["Cache-Control"]
    token = Token.objects.get()
    sessions = [session.get_decoded() for session in Session.objects.all()]
    assert secret not in str([*Token.objects.values(), *sessions])
    assert secret not in client.get(reverse("admin:accounts_token_change", args=[token.pk])).text

    def status():
        return api_as(None).get("/jobs", headers={"Authorization": f"Bearer {secret}"}).status_code

    assert status() == 200
    assert Token.objects.get().last_used_at
    revoke = {"action": "revoke", "_selected_action": token.pk}
    client.post(reverse("admin:accounts_token_changelist"), revoke)
    assert status() == 401


def test_deactivating_a_user_stops_their_tokens(api):
    User.objects.update(is_active=False)
    assert api.get("/jobs").status_code == 401


def test_an_administrator_adds_and_promotes_users_but_cannot_lock_themselves_out(
    client, administrator
):
    client.force_login(administrator)
    form = {"username": "new", "role": "admin", "password1": PASSWORD, "password2": PASSWORD}
    client.post(reverse("admin:accounts_user_add"), form)
    new = authenticate(username="new", password=PASSWORD)
    assert new.is_superuser

    for user in (new, administrator):
        demoted = {"username": user.username, "role": "viewer"}
        page = client.post(reverse("admin:accounts_user_change", args=[user.pk]), demoted)
        assert page.status_code == 302
        user.refresh_from_db()
    assert (new.role, new.is_staff, new.is_active) == ("viewer", False, False)
    assert administrator.has_role(Role.ADMIN)


def test_logging_in_changing_the_password_and_logging_out(client, viewer):
    def log_in(password):
        form = {"username": "viewer", "password": password, "next": "/after"}
        return client.post(reverse("login"), form)

    assert log_in("wrong").context["form"].errors
    assert log_in(PASSWORD).url == "/after"
    new = "another long phrase"
    change = {"old_password": PASSWORD, "new_password1": new, "new_password2": new}
    assert client.post(reverse("password_change"), change).status_code == 302
    assert client.get("/api/v1/jobs").status_code == 200
    client.post(reverse("logout"))
    assert client.get("/api/v1/jobs").status_code == 401
    assert log_in(new).status_code == 302
