"""Chromium, signed in to a console that really runs. An error in any page fails the test."""

import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.waiting import PATIENCE_S

PASSWORD = "only-for-the-browser-tests"
ROOT = Path(__file__).resolve().parents[2]
AXE = ROOT / "frontend/node_modules/axe-core/axe.min.js"
SMALLEST_SCREEN = {"width": 1366, "height": 768}
DISABLED_FEATURES = [
    # Otherwise each new window renders two hidden pages, which costs more than most of ours.
    "WebUIOmniboxPopup",
    "WebUIOmniboxAimPopup",
    # This list replaces Playwright's own, on which its navigations, clicks and full screen rely.
    "AvoidUnnecessaryBeforeUnloadCheckSync",
    "PaintHolding",
    "SuppressFullscreenFromUnfocusedView",
]
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    f"--disable-features={','.join(DISABLED_FEATURES)}",
]
# A page gives a request less time than the tests give a slow machine.
NO_REQUEST_TIMEOUT = 'Object.defineProperty(XMLHttpRequest.prototype, "timeout", {set() {}})'
# axe pauses between rules, and a live update would then take away the nodes that it is judging.
WITHOUT_PAUSES = "(work, ms) => ms ? setTimeout(work, ms) : queueMicrotask(work)"
RUN_AXE = """() => {
  // Half faded, a toast has too little contrast.
  for (const fade of document.querySelector(".toast")?.getAnimations() ?? []) fade.currentTime = 0
  // Preloading serves the rules on media and orientation, and writes inline styles to do so.
  return axe.run({resultTypes: ["violations"], preload: false})
}"""


def chromium_path():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    return found or pytest.skip("Chromium is not installed (Debian package chromium)")


def add_users(console):
    """One user for each role, named after it."""
    console.shell(
        "from modality.accounts.models import Role, User\n"
        "for role in Role.values:\n"
        f"    User.objects.create_user(f'web-{{role}}', password={PASSWORD!r}, role=role)"
    )


def sign_in(page, role):
    page.get_by_label("Username").fill(f"web-{role}")
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()
    wait_until_live(page)


def wait_until_live(page):
    expect(page.locator("#link")).to_have_text("Live", use_inner_text=True)


def visit(page, path):
    page.goto(path)
    wait_until_live(page)


def button(page, name):
    """The button with just this name, in the open dialog if there is one there."""
    return page.get_by_role("button", name=name, exact=True).last


def press_key(page, key):
    page.wait_for_timeout(150)  # quicker than this is a barcode scanner
    page.keyboard.press(key)


def serious_violations(page):
    """What axe-core finds in the page as it is now."""
    page.wait_for_load_state()  # after a click, its text is there before its styles
    if not page.evaluate("'axe' in window"):
        page.evaluate(f"void (setTimeout => {{ {AXE.read_text()} }})({WITHOUT_PAUSES})")
    found = page.evaluate(RUN_AXE)["violations"]
    return [
        (violation["id"], [node["html"] for node in violation["nodes"]])
        for violation in found
        if violation["impact"] in ("serious", "critical")
    ]


def new_context(chromium, console, cookies, **options):
    context = chromium.new_context(base_url=console.url, **options)
    context.set_default_timeout(1000 * PATIENCE_S)
    context.add_init_script(NO_REQUEST_TIMEOUT)
    context.add_cookies(list(cookies))
    return context


class Browser:
    def __init__(self, chromium):
        self._chromium = chromium
        self._contexts = []
        self._errors = []
        self._expected = []

    def open(self, console, cookies=()):
        """A page in a window of its own."""
        context = new_context(self._chromium, console, cookies, viewport=SMALLEST_SCREEN)
        context.on("console", self._note)
        context.on("weberror", lambda event: self._errors.append(str(event.error)))
        self._contexts.append(context)
        return context.new_page()

    def allow_errors(self, pattern):
        """For a test that provokes them."""
        self._expected.append(pattern)

    def _note(self, message):
        if message.type == "error":
            self._errors.append(f"{message.text} at {message.location['url']}")

    def close(self):
        errors = [e for e in self._errors if not any(re.search(p, e) for p in self._expected)]
        for context in self._contexts:
            context.close()
        assert errors == []


@pytest.fixture
def browser(chromium):
    windows = Browser(chromium)
    yield windows
    windows.close()
