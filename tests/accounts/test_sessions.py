import pytest
from django.contrib.sessions.backends.base import UpdateError

from modality.accounts.sessions import SessionStore


@pytest.fixture
def key(db):
    session = SessionStore()
    session.update({"user": "7", "expiry": "noon", "shown": "An old message"})
    session.save()
    return session.session_key


def test_requests_that_overlap_keep_each_others_changes(key):
    renewing, acting = SessionStore(key), SessionStore(key)
    renewing["expiry"] = "evening"
    acting["message"] = "Completed"
    del acting["shown"]
    for session in (renewing, acting, renewing):
        session.save()
    assert dict(SessionStore(key).items()) == {
        "user": "7",
        "expiry": "evening",
        "message": "Completed",
    }


def test_a_slow_request_does_not_bring_back_a_login_that_has_ended(key):
    slow = SessionStore(key)
    slow["expiry"] = "evening"
    SessionStore(key).flush()
    with pytest.raises(UpdateError):
        slow.save()
    assert not SessionStore().exists(key)
