"""Take the manual's screenshots from `copyhound demo`. It needs Chromium and the `render` extra.

.venv/bin/python docs/screenshots/make.py
"""

import io
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urljoin

from PIL import Image
from playwright.sync_api import Page, sync_playwright

from backends.settings import PREFIX
from crawler.rendering.chromium import launch_options

FOLDER = Path(__file__).parent
WIDTH, HEIGHT = 1200, 720


@contextmanager
def running_demo() -> Iterator[dict[str, str]]:
    """Run the demo, and yield its sign-in links for the "photographer" and the "operator"."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(PREFIX)}
    command = [sys.executable, "-m", "copyhound", "demo"]
    with subprocess.Popen(command, env=environment | {"COLUMNS": "400"}, stderr=subprocess.PIPE, text=True) as demo:
        try:
            links = {}
            for line in demo.stderr or ():
                links.update(re.findall(r"as the (\w+): +(\S+)", line))
                if len(links) == 2:
                    break
            else:
                sys.exit("The demo stopped before it served the console.")
            yield links
        finally:
            demo.terminate()
            demo.communicate()


def save(page: Page, name: str) -> None:
    page.wait_for_load_state("networkidle")
    Image.open(io.BytesIO(page.screenshot())).save(FOLDER / f"{name}.webp", quality=80, method=6)


def visit(page: Page, path: str) -> None:
    page.goto(urljoin(page.url, path))


def submit(page: Page, opener: str, **fields: str) -> None:
    """Open a dialog, fill in its fields by name, and press its main button."""
    page.get_by_role("button", name=opener, exact=True).click()
    dialog = page.locator("dialog[open]")
    for name, value in fields.items():
        dialog.locator(f"[name={name}]").fill(value)
    dialog.locator("button.primary").click()
    dialog.wait_for(state="hidden")
    page.reload()


def photograph_console(page: Page, links: dict[str, str]) -> None:
    page.goto(links["photographer"])
    visit(page, "/cases")
    save(page, "inbox")

    def first_id(path: str) -> str:
        return str(page.request.get(urljoin(page.url, f"/api/v1{path}")).json()["items"][0]["id"])

    visit(page, f"/findings/{first_id('/findings?search=poster')}")
    save(page, "finding")
    visit(page, f"/cases/{first_id('/cases?search=blog')}/settlement")
    submit(page, "Add a price", name="Web", amount="300 EUR")
    submit(page, "Make an offer")
    save(page, "offer")

    page.goto(links["operator"])
    visit(page, "/health")
    save(page, "health")
    visit(page, "/docs")
    save(page, "api")


if __name__ == "__main__":
    with running_demo() as sign_in_links, sync_playwright() as playwright:
        browser = playwright.chromium.launch(**launch_options())
        photograph_console(browser.new_page(viewport={"width": WIDTH, "height": HEIGHT}), sign_in_links)
