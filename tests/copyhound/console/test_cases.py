"""The inbox and a case's page, in a browser."""

import pytest
from playwright.sync_api import expect

from tests.support.cases import CaseStudio
from tests.support.console import button, enter, follow, submit
from tests.support.findings import add_work
from tests.support.pictures import jpeg


@pytest.mark.parametrize("width", [1360, 375])
def test_a_case_is_decided_noted_merged_and_split(backends, page, width):
    studio = CaseStudio(backends)
    other = add_work(backends, studio.owner, "A harbour at dawn, with a very long title that goes on and on")
    findings = [studio.see(f"https://blog.example/{number}", page_title=str(number)) for number in range(6)]
    doubtful = studio.see("https://blog.example/x", work=other, confidence="possible", body=jpeg(5))
    studio.see("https://instagram.com/an_account_with_a_very_long_name_indeed_and_more/p/1")

    def assert_it_fits():
        assert page.evaluate("document.documentElement.scrollWidth") <= width

    page.set_viewport_size({"width": width, "height": 800})
    enter(page, backends, studio.owner)
    assert_it_fits()
    follow(page, page.get_by_role("link", name="Open the inbox"))
    expect(page.locator(".case").first.locator(".case-row")).to_have_count(2)
    expect(page.locator(".case").first).to_contain_text("On 6 pages")
    assert_it_fits()
    follow(page, page.get_by_role("link", name="blog.example"))
    assert_it_fits()
    state = page.locator("[data-case-state]")
    button(page, "Confirm").dblclick()
    expect(state).to_have_text("Confirmed")
    assert [studio.state_of(one) for one in (*findings, doubtful)] == ["confirmed"] * 6 + ["new"]
    button(page.locator(".case-row", has_text="possible match"), "Dismiss picture").click()
    expect(button(page, "Reopen picture")).to_be_visible()
    page.get_by_label("Add a note").fill("They <b>phoned</b>")
    button(page, "Save the note").dblclick()
    expect(page.locator("blockquote")).to_have_text(["They <b>phoned</b>"])
    submit(page, "Due date", {"due_on": "2020-01-31"})
    expect(page.locator(".case-heading")).to_contain_text("Overdue since 31 Jan 2020")
    button(page, "Due date").click()
    button(page, "Remove the due date").click()
    expect(page.locator(".case-heading")).not_to_contain_text("Overdue")
    button(page, "Merge").click()
    page.get_by_label("instagram.com").check()
    assert_it_fits()
    page.locator("dialog[open] button.primary").click()
    expect(page.locator(".case-heading")).to_contain_text("8 findings")
    submit(page, "Split", {"site": "nowhere.example"})
    expect(page.locator("dialog[open] [data-error]")).to_contain_text("none of the case's findings")
    page.locator("dialog[open] [name=site]").fill("instagram.com")
    follow(page, page.locator("dialog[open] button.primary"))
    expect(page.locator("h1")).to_contain_text("instagram.com")
    button(page, "Dismiss").dblclick()
    expect(state).to_have_text("Dismissed")
    button(page, "Open again").click()
    expect(state).to_have_text("New")
    follow(page, page.get_by_role("link", name="Pages"))
    expect(page.locator(".case-row")).to_have_count(1)
    assert_it_fits()
    follow(page, page.locator(".case-row a"))
    assert_it_fits()
    follow(page, page.get_by_role("link", name="Its case"))
    assert_it_fits()
