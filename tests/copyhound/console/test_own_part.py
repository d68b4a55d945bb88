"""Marking the owner's own part of a work in the console."""

import pytest
from playwright.sync_api import expect

from copyhound.operations.works import Registrar
from rights.catalog.works import Works
from tests.support.console import enter
from tests.support.pictures import jpeg


def test_an_owner_drags_over_their_part_after_a_slip(backends, studio, page):
    work = Registrar(backends, studio.owner).add(jpeg(2), "sea.jpg").work
    page.set_viewport_size({"width": 375, "height": 700})
    enter(page, backends, studio.owner, f"/works/{work.id}")
    page.get_by_role("button", name="Mark my part").click()
    dialog = page.get_by_role("dialog")
    expect(dialog.locator("img")).to_have_js_property("naturalWidth", 480)

    def drag_and_save(*corners):
        area = dialog.locator("svg")
        box = area.bounding_box()
        start, end = ({"x": x * box["width"], "y": y * box["height"]} for x, y in corners)
        area.drag_to(area, source_position=start, target_position=end)
        dialog.get_by_role("button", name="Save").dblclick()

    drag_and_save((0.5, 0.5), (0.53, 0.53))
    expect(dialog.get_by_role("alert")).to_contain_text("tenth")
    drag_and_save((0.9, 0.8), (0.4, 0.2))
    expect(page.locator(".facts")).to_contain_text("A copy has to show the part that you marked")
    assert Works(backends).file(work.id).own_part == pytest.approx((0.4, 0.2, 0.9, 0.8), abs=0.02)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375

    page.get_by_role("button", name="Mark my part").click()
    for field in dialog.get_by_role("spinbutton").all():
        field.clear()
    dialog.get_by_role("button", name="Save").click()
    expect(page.locator(".facts")).not_to_contain_text("the part that you marked")
    assert Works(backends).file(work.id).own_part is None
