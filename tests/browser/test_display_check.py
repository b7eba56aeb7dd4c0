import io

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from tests.quality.test_display_check import LEVELS, OFFICE
from tests.support.browser import (
    QUIET,
    button,
    chromium_path,
    new_context,
    serious_violations,
    visit,
)


def on_screen(page):
    """What the display is given, once the pattern covers it."""
    page.wait_for_function(
        "() => Math.abs(document.querySelector('canvas').width - innerWidth * devicePixelRatio) < 2"
    )
    shot = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))
    return shot[..., 1]


def runs(line):
    """The level and the length of each stretch of equal pixels."""
    return [(int(run[0]), len(run)) for run in np.split(line, np.flatnonzero(np.diff(line)) + 1)]


@pytest.mark.parametrize("scale", [1, 1.25])
def test_patterns_reach_the_screen_pixel_for_pixel(room, page, chromium, scale):
    # An emulated scale is applied after layout; a scaled desktop is not.
    options = [*QUIET, f"--force-device-scale-factor={scale}", "--window-size=1280,800"]
    with chromium.browser_type.launch(executable_path=chromium_path(), args=options) as scaled:
        context = new_context(scaled, room.console, page.context.cookies(), no_viewport=True)
        page = context.new_page()
        visit(page, "/quality/display")

        def shown(name):
            button(page, name).click()
            picture = on_screen(page)
            page.locator("#pattern button").click()
            page.wait_for_function("() => !document.fullscreenElement")
            return picture

        steps = shown("Grey steps")
        assert [level for level, _ in runs(steps[len(steps) // 5])[1:-1]] == list(LEVELS)
        assert [level for level, _ in runs(steps[len(steps) // 2])[1:-1]] == list(range(256))
        assert {0, 1, 2, 4, 8, 247, 251, 253, 254, 255} <= set(shown("Low contrast").flat)
        lines = shown("Resolution")
        assert set(lines[: len(lines) * 3 // 4].flat) == {0, 128, 255}
        assert {length for level, length in runs(lines[20]) if level != 128} == {1, 2, 3}


def test_readings_are_taken_patch_by_patch_and_compared(page):
    visit(page, "/quality/display")
    page.get_by_label("Display", exact=True).fill("<b>Desk</b>")
    button(page, "Measure").click()
    for level, reading in zip(LEVELS, OFFICE, strict=True):
        expect(page.locator("#pattern label")).to_contain_text(f"level {level},")
        if level in (0, 135):
            picture = on_screen(page)
            assert picture[picture.shape[0] // 2, picture.shape[1] // 2] == level
            assert np.mean(picture[:-60] == level) * (1 - 60 / len(picture)) == pytest.approx(
                0.1, abs=0.005
            )
        page.keyboard.type(f"{reading}\n".replace(".", ","))
    button(page, "Compare and save").click()
    expect(page.locator("#result header")).to_contain_text("<b>Desk</b>")
    expect(page.locator("#result header")).to_contain_text("Failed")
    expect(page.locator(".chart-flag, .chart-mark")).to_have_count(17)
    assert serious_violations(page) == []
