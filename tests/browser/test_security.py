"""The security policy, the idle warning and the audit trail, in Chromium."""

import sqlite3
from contextlib import closing

from playwright.sync_api import expect

from tests.browser.viewing import canvas, settle
from tests.support.browser import serious_violations, sign_in, visit
from tests.support.waiting import wait_until


def test_the_viewer_works_under_a_policy_that_stops_inline_code(room, window, browser):
    exam = room.exam()
    view = {"laterality": "R", "view": "CC"}
    room.console.wait_job(room.post(f"/exams/{exam['id']}/exposures", **view))
    page = window("admin")
    page.goto(f"/viewer/{exam['study_uid']}")
    settle(page)
    assert canvas(page).max() > 100

    def is_audited():
        page.goto(f"/admin/accounts/auditevent/?q={exam['study_uid']}")
        return page.locator("#result_list", has_text="web-admin · 127.0.0.1").count()

    wait_until(is_audited)  # behind a slow writer, a reader's event is recorded later
    page.goto("/admin/accounts/auditevent/")
    assert page.locator(".results").evaluate("list => list.scrollWidth <= list.clientWidth")
    page.locator("#action-toggle").check()
    page.locator("select[name=action]").select_option("export")
    with page.expect_download() as download:
        page.locator("button[name=index]").click()
    assert exam["study_uid"] in download.value.path().read_text()
    for path in ("audit/repository/add/", "accounts/token/add/"):
        page.goto(f"/admin/{path}")
        assert serious_violations(page) == []

    browser.allow_errors("inline script violates")
    page.evaluate("""() => {
        const script = document.createElement("script")
        script.text = "window.ran = true"
        document.body.append(script)
    }""")
    assert page.evaluate("window.ran") is None


def test_an_idle_user_is_warned_and_then_signed_out(room, browser):
    # The link may try to come back before the sign-in page has loaded.
    browser.allow_errors("status of 40[13]|WebSocket handshake.*403")
    page = browser.open(room.console)
    page.goto("/")
    sign_in(page, "viewer")
    [key] = [one["value"] for one in page.context.cookies() if one["name"].endswith("-session")]

    page.clock.install()
    visit(page, "/queue")
    warning = page.locator("#idle")
    expect(warning).to_be_hidden()
    room.console.shell(
        "from datetime import timedelta\n"
        "from django.contrib.sessions.backends.db import SessionStore\n"
        f"session = SessionStore({key!r})\n"
        "session.set_expiry(timedelta(seconds=59))\n"
        "session.save()"
    )
    page.clock.fast_forward("29:10")
    expect(warning).to_be_visible()
    page.mouse.move(300, 300)
    expect(warning).to_be_hidden()
    assert page.request.get("/session", headers={"HX-Request": "1"}).json()["left_s"] > 1500

    (path,) = room.console.folder.glob("*.sqlite3")
    with closing(sqlite3.connect(path, timeout=60)) as database, database:
        expire = "UPDATE django_session SET expire_date = '2000-01-01' WHERE session_key = ?"
        database.execute(expire, [key])
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    assert page.url.endswith("/login?next=/queue")
