"""Exams as a technologist runs them."""

import re
from io import BytesIO
from itertools import product

from playwright.sync_api import expect
from pydicom import dcmread

from tests.support.browser import button, press_key, visit, wait_until_live
from tests.support.clinic import images_in
from tests.support.frames import deliver, synthetic_raw, wait_until_armed
from tests.support.waiting import wait_until

VIEWS = ["RCC", "LCC", "RMLO", "LMLO"]
# On the document: Playwright stops a click that misses at the window, and clicks again.
COUNT_INPUT = """
for (const type of ["pointerdown", "keydown"])
  document.addEventListener(type, () => {
    sessionStorage.presses = +(sessionStorage.presses ?? 0) + 1
  }, true)
"""


def is_an_action(request):
    """Any key also tells the console that someone is there."""
    return request.method == "POST" and not request.url.endswith("/session")


def expect_image(page, label):
    expect(page.locator(".pane [data-part=view] b")).to_have_text(label)
    expect(page.locator(".pane.full")).to_be_visible()


def shown_object(room, page):
    uid = page.locator(".pane").get_attribute("data-uid")
    return dcmread(BytesIO(room.console.api.get(f"/instances/{uid}/file").content))


def test_a_routine_exam_takes_twelve_clicks_and_ends_committed(room, page):
    order = room.order(
        SpecificCharacterSet="ISO_IR 100", PatientName="Prüfling^Änne", Allergies="Latex"
    )
    page.add_init_script(COUNT_INPUT)
    visit(page, "/")

    button(page, "Start Prüfling, Änne").click()
    button(page, "Start exam").click()
    expect(page.locator("#identity")).to_contain_text("14 Mar 1968")
    expect(button(page, "Expose RCC")).to_be_disabled()
    exam = page.url.rpartition("/")[2]
    button(page, "Identity confirmed").click()
    for label in VIEWS:
        button(page, f"Expose {label}").click()
        expect_image(page, label)
        expect(page.locator("#second-operator")).to_be_in_viewport(ratio=1)  # the column's end
        button(page, "Accept").click()
        expect(page.locator(".viewer")).to_contain_text("Accepted")
    expect(page.locator(".tile img")).to_have_count(4)
    for whole in (page.locator("#priors"), page.locator("#procedure dd", has_text="reported to")):
        expect(whole).to_be_in_viewport(ratio=1)
    dose = page.locator("#dose dd").all_inner_texts()
    button(page, "Complete").click()
    expect(page.locator("#toasts")).to_have_text("The exam is completed.")
    assert page.evaluate("+sessionStorage.presses") == 12

    visit(page, f"/studies?q={order.AccessionNumber}")
    row = page.get_by_role("row").filter(has_text="Prüfling, Änne")
    expect(row).to_contain_text("Committed PACS 8 of 8")
    held = room.get(f"/studies/{order.StudyInstanceUID}")["instances"]
    uids = {one["uid"] for one in held if one["kind"] != "dose"}
    archived = [room.orthanc.instance(uid) for uid in uids]
    assert {str(image.PatientName) for image in archived} == {"Prüfling^Änne"}
    images = [image for image in archived if image.PresentationIntentType == "FOR PRESENTATION"]
    taken = [(image.ImageLaterality, image.ViewCodeSequence[0].CodeMeaning) for image in images]
    assert sorted(taken) == sorted(product("RL", ["cranio-caudal", "medio-lateral oblique"]))
    for side, text in zip("RL", dose, strict=True):
        total_mgy = sum(100 * image.OrganDose for image in images if image.ImageLaterality == side)
        assert abs(float(text.split()[0]) - total_mgy) < 0.011

    visit(page, f"/exams/{exam}")
    expect(page.locator("#procedure")).to_contain_text("End reported to RIS")
    step_uid = room.get(f"/exams/{exam}")["step_uid"]
    assert images_in(room.ris.steps[step_uid]) == uids


def test_a_barcode_and_the_keyboard_alone_run_an_exam(room, page):
    order = room.order()
    visit(page, "/")
    page.keyboard.type(f"{order.AccessionNumber}\n")
    expect(button(page, "Start exam")).to_be_focused()
    press_key(page, "Enter")
    expect(page.locator("#identity")).to_be_visible()
    wait_until_live(page)
    press_key(page, "i")
    expect(button(page, "Expose RCC")).to_be_enabled()
    press_key(page, "e")
    expect_image(page, "RCC")
    press_key(page, "a")
    expect(page.locator(".viewer")).to_contain_text("Accepted")
    press_key(page, "c")
    expect(page.get_by_role("dialog")).to_contain_text("Not taken: LCC, RMLO, LMLO")
    button(page, "Complete anyway").press("Enter")
    expect(page.locator("#toasts")).to_have_text("The exam is completed.")


def test_a_rejected_view_is_repeated_next_with_a_manual_technique(room, page, open_exam):
    open_exam()
    button(page, "Expose RCC").click()
    button(page, "Reject").click()
    page.get_by_label("Motion blur").check()
    button(page, "Reject image").click()
    expect(page.locator("#image")).to_contain_text("Rejected: Motion blur")
    expect(button(page, "Expose RCC")).to_be_enabled()  # each view has its own comment field

    page.get_by_text("Manual", exact=True).click()
    page.get_by_label("kV").fill("31")
    page.get_by_label("mAs").fill("63")
    page.get_by_label("Comment to store in the image").fill("Second try")
    page.keyboard.press("Enter")
    button(page, "Expose RCC").click()
    expect(page.locator(".viewer")).to_contain_text("31 kV · 63 mAs")
    image = shown_object(room, page)
    assert (image.KVP, image.Exposure, image.ImageComments) == (31, 63, "Second try")
    expect(button(page, "Expose LCC")).to_be_enabled()
    expect(page.get_by_label("Comment to store in the image")).to_have_value("")


def test_real_hardware_is_armed_and_a_stray_frame_is_shown(page, open_exam, detector, tmp_path):
    open_exam(device=detector)
    expect(page.get_by_role("button", name=re.compile("^Expose"))).to_have_count(0)
    expect(page.get_by_text("Manual", exact=True)).to_have_count(0)

    button(page, "Arm for RCC").click()
    expect(page.locator("#stage")).to_contain_text("Armed. Use the hand switch.")
    wait_until_armed(tmp_path)
    button(page, "Disarm").click()
    expect(button(page, "Arm for RCC")).to_be_enabled()
    wait_until(lambda: not (tmp_path / "armed.json").exists())

    button(page, "Arm for RCC").click()
    deliver(tmp_path, synthetic_raw(), exposure="another patient's")
    # Dismissed before it is moved to its shelf, it would be reported once more.
    shelved = re.compile("1 frame set aside.*Kept in", re.DOTALL)
    expect(page.locator("#set-aside")).to_contain_text(shelved)
    expect(page.locator(".tile img")).to_have_count(0)
    button(page, "Review").click()
    expect(page.get_by_role("dialog")).to_contain_text("given to no patient")
    button(page, "Dismiss").click()
    expect(page.locator("#set-aside")).to_have_count(0)

    deliver(tmp_path, synthetic_raw(), kvp=27, thickness_mm=44, force_n=96)
    expect_image(page, "RCC")
    expect(page.locator(".viewer")).to_contain_text("44 mm · 96 N")

    button(page, "Arm for LCC").click()
    deliver(tmp_path, synthetic_raw(), kvp=None)
    expect(page.locator("[id^=failure-]")).to_contain_text(re.compile("LCC gave no image.*kvp"))
    expect(button(page, "Arm for LCC")).to_be_enabled()


def test_a_double_click_or_a_reload_does_not_expose_twice(room, page, open_exam):
    exam = open_exam()
    button(page, "Expose RCC").dblclick()
    expect_image(page, "RCC")

    # A second click that comes late finds the next view's switch under the pointer.
    button(page, "Expose LCC").hover()
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    page.reload()
    expect_image(page, "RCC")
    assert len(room.exposures(exam)) == 1


def test_a_scanned_barcode_presses_no_key_of_the_exam(room, page, open_exam):
    exam = open_exam()
    page.clock.install()
    page.clock.pause_at("2100-01-01")
    requests = []
    page.on("request", lambda request: is_an_action(request) and requests.append(request.url))
    # Sent in one go, since a busy machine could stretch Playwright's typing to a human pace.
    page.evaluate("""() => {
      for (const key of [..."EC-4711E", "Enter"])
        document.body.dispatchEvent(new KeyboardEvent("keydown", {key, bubbles: true}))
    }""")
    page.clock.run_for(1000)
    assert (room.exposures(exam), requests) == ([], [])

    press_key(page, "e")
    page.clock.resume()
    expect_image(page, "RCC")


def test_a_slow_answer_is_not_asked_for_twice_and_closes_no_later_dialog(room, page, open_exam):
    exam = open_exam()
    held = []
    page.route("**/implant", lambda route: held.append(route))
    page.locator("#implant").click()
    room.console.wait_job(room.post(f"/exams/{exam['id']}/exposures", laterality="R", view="CC"))
    expect(page.locator(".tile img")).to_have_count(1)
    page.locator("#implant").click()
    button(page, "Comment on the exam").click()
    page.get_by_role("dialog").get_by_role("textbox").fill("Half typed")
    held[0].continue_()
    expect(page.locator("#implant")).to_have_attribute("aria-checked", "true")
    expect(page.get_by_role("dialog").get_by_role("textbox")).to_have_value("Half typed")
    assert len(held) == 1


def test_a_tab_that_missed_an_exposure_cannot_repeat_it(room, window, page, open_exam):
    exam = open_exam()
    behind = window()
    behind.route_web_socket("**/ws/live", lambda socket: None)
    behind.clock.install()
    behind.clock.pause_at("2100-01-01")
    behind.goto(page.url)

    button(page, "Expose RCC").click()
    expect_image(page, "RCC")
    button(behind, "Expose RCC").click()
    expect(behind.locator("#toasts")).to_contain_text("RCC has already been exposed")
    assert len(room.exposures(exam)) == 1


def test_an_exposure_whose_answer_is_lost_is_not_sent_again(room, browser, page, open_exam):
    def lose_the_answer(route):
        route.fetch()
        route.abort()

    exam = open_exam()
    browser.allow_errors("ERR_FAILED|htmx:(sendError|afterRequest)")
    page.route("**/expose", lose_the_answer)
    button(page, "Expose RCC").click()
    expect(page.locator("#toasts")).to_contain_text("The console did not answer")
    expect_image(page, "RCC")
    assert len(room.exposures(exam)) == 1
