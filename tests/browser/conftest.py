"""One console for all the browser tests, between DCMTK's worklist server and Orthanc."""

import itertools
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from modality.sandbox.ris import Ris
from tests.support.browser import QUIET, add_users, chromium_path, sign_in, visit
from tests.support.clinic import worklist_item
from tests.support.console import Console
from tests.support.films import path_to_scanner
from tests.support.peers import Orthanc, Wlmscpfs
from tests.support.waiting import PATIENCE_S

SIMULATOR = {"rows": 448, "columns": 352}


class Room:
    def __init__(self, console, worklist, ris, orthanc):
        self.console, self.worklist, self.ris, self.orthanc = console, worklist, ris, orthanc
        self.cookies = {}
        self._numbers = itertools.count(1)
        self.node("Schedule", worklist, services=["worklist"])
        self.node("RIS", ris, services=["mpps"])
        archive = self.node("PACS", orthanc, services=["store", "commit"], archive=True)
        self.post("/rules", node=archive, when="complete", objects=["presentation", "processing"])
        console.api.patch("/devices/1", json={"settings": SIMULATOR}).raise_for_status()

    def get(self, path, **params):
        return self.console.api.get(path, params=params).raise_for_status().json()

    def post(self, path, /, **body):
        return self.console.api.post(path, json=body).raise_for_status().json()

    def node(self, name, server, **settings):
        address = {"ae_title": server.ae_title, "host": "127.0.0.1", "port": server.port}
        return self.post("/nodes", name=name, **address, **settings)["id"]

    @contextmanager
    def device(self, name, driver="simulator", **fields):
        """Its id. It is disabled afterwards, so that later tests find one device."""
        device = self.post("/devices", name=name, driver=driver, **fields)["id"]
        try:
            yield device
        finally:
            self.console.api.patch(f"/devices/{device}", json={"enabled": False}).raise_for_status()

    def order(self, **attributes):
        """Makes a new order the only one in the RIS, and has the console fetch it."""
        number = next(self._numbers)
        item = worklist_item(number, **attributes)
        self.worklist.schedule([item])
        assert self.console.wait_job(self.post("/worklist/refresh"))["state"] == "succeeded"
        return item

    def exam(self, **body):
        patient = {"name": "Testpatient^Wanda", "id": f"W-{next(self._numbers)}"}
        return self.post("/exams", patient=patient, **body)

    def exposures(self, exam):
        return self.get(f"/exams/{exam['id']}")["exposures"]


@pytest.fixture(scope="package")
def room(tmp_path_factory):
    chromium_path()
    folder = tmp_path_factory.mktemp("room")
    console = Console(folder / "data", env={"PATH": path_to_scanner()})
    try:
        with (
            Wlmscpfs(folder / "worklist", []) as worklist,
            Ris() as ris,
            Orthanc(folder / "orthanc", console.dicom_port) as orthanc,
        ):
            add_users(console.start())
            yield Room(console, worklist, ris, orthanc)
    finally:
        console.close()


# Not for the whole session: while Playwright runs, its event loop bars Django's ORM.
@pytest.fixture(scope="package")
def chromium():
    expect.set_options(timeout=1000 * PATIENCE_S)
    path = chromium_path()
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def window(room, browser):
    """`window(role)` is a blank page whose user has signed in."""

    def signed_in(role="technologist"):
        if role not in room.cookies:
            first = browser.open(room.console)
            first.goto("/")
            sign_in(first, role)
            room.cookies[role] = first.context.cookies()
            first.close()
        page = browser.open(room.console, room.cookies[role])
        page.emulate_media(reduced_motion="reduce")  # a spinner keeps a core busy without a GPU
        return page

    return signed_in


@pytest.fixture
def page(window):
    return window()


@pytest.fixture
def open_exam(room, page):
    """Starts an exam and shows it with the identity confirmed."""

    def start(**body):
        exam = room.exam(**body)
        visit(page, f"/exams/{exam['id']}")
        page.get_by_role("button", name="Identity confirmed").click()
        page.locator("[id^=expose-]:enabled").wait_for()
        return exam

    return start


@pytest.fixture
def detector(room, tmp_path):
    """A frame folder device: its id, and `tmp_path` as its folder."""
    with room.device(tmp_path.name, "folder", settings={"path": str(tmp_path)}) as device:
        yield device
