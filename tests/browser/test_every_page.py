"""A tour of every page and dialog, with markup wherever a peer or a person can put text."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import AXE, button, serious_violations, sign_in, visit, wait_until_live
from tests.support.scripted import ScriptedPeer, Status

MARKUP = "<i id=x>&amp;"


@pytest.fixture(autouse=True)
def _needs_axe():
    if not AXE.exists():
        pytest.skip("axe-core is not installed (npm ci in frontend)")


def inspect(page, showing=None):
    """`showing` selects an element that must show the markup as text."""
    if showing:
        expect(page.locator(showing).first).to_contain_text(MARKUP)
    page.wait_for_load_state()
    # The viewer places its panes from script, which the policy allows.
    assert page.locator("#x, script:not([src]), style, [style]:not(.viewer *)").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert serious_violations(page) == []


def inspect_dialog(page, opener, showing=None):
    button(page, opener).click()
    expect(page.get_by_role("dialog")).to_be_visible()
    inspect(page, showing)
    page.keyboard.press("Escape")
    expect(page.get_by_role("dialog")).to_be_hidden()


def test_the_console_is_accessible_and_keeps_markup_as_text(room, page):
    visit(page, f"/?q={MARKUP[:5]}")
    inspect(page)
    order = room.order(
        PatientName=f"{MARKUP.replace('=', ' ')}^Test",
        PatientID=MARKUP,
        AccessionNumber=MARKUP,
        Allergies=MARKUP,
        RequestedProcedureDescription=MARKUP,
    )
    inspect(page, "#items")
    assert page.locator("#page i").count() == 0
    for opener in ("Search the RIS", "Register a patient", "Emergency"):
        inspect_dialog(page, opener)
    page.locator("#items button").click()
    inspect(page, "#dialog")
    button(page, "Start exam").click()

    inspect(page, "#identity")
    inspect_dialog(page, "Details", "#dialog")
    wait_until_live(page)
    for opener in ("Edit", "Add a view", "Discontinue", "Complete"):
        inspect_dialog(page, opener)
    button(page, "Identity confirmed").click()
    page.get_by_text("Manual", exact=True).click()
    button(page, "Expose RCC").click()
    button(page, "Comment on RCC").click()
    page.get_by_role("dialog").get_by_role("textbox").fill(MARKUP)
    button(page, "Save").click()
    inspect(page, "#image")
    for whole in (page.locator(".tile").last, page.locator("#priors")):
        expect(whole).to_be_in_viewport(ratio=1)
    expect(page.locator(".viewer")).to_contain_text(MARKUP)
    assert page.locator("#page i").count() == 0
    inspect_dialog(page, "Reject")

    with ScriptedPeer(store=[Status(0xC000, MARKUP)] * 2) as peer:
        room.node(MARKUP, peer)
        visit(page, f"/studies/{order.StudyInstanceUID}")
        button(page, "Send study").click()
        page.get_by_role("dialog").get_by_label(MARKUP).check()
        inspect(page, "#dialog")
        button(page, "Send").click()
        expect(page.locator("#toasts")).to_contain_text(MARKUP)
        inspect(page, "#destinations small")
        # The peer must stay until the job has failed, or the job would wait for it.
        visit(page, "/queue?show=failed")
        page.get_by_role("link", name=MARKUP).click()
        inspect(page, ".log")

    visit(page, "/studies?show=failed")
    inspect(page, ".destinations small")
    inspect_dialog(page, "Archive everything")
    visit(page, "/")
    inspect(page, "#attention")


def test_the_outer_pages_and_the_admin_are_accessible(room, browser):
    browser.allow_errors("status of 40[34]")
    page = browser.open(room.console)
    page.goto("/")
    inspect(page)
    sign_in(page, "admin")
    for path in (
        "/password",
        "/nowhere",
        "/admin/",
        "/admin/nodes/node/",
        "/admin/exams/protocol/1/change/",
        "/admin/accounts/token/add/",
        "/admin/accounts/auditevent/",
        "/admin/nodes/node/add/",
    ):
        page.goto(path)
        inspect(page)
    assert page.get_by_label("PDU size").evaluate("box => box.scrollWidth <= box.clientWidth")
