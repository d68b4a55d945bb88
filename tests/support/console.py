"""People at the console, with and without a browser."""

from contextlib import contextmanager

import lxml.html

from copyhound.api.sessions import sign_in_link


class Visitor:
    """An HTTP client that is signed in as this owner or, for None, as the operator."""

    def __init__(self, server, owner):
        self.client = server.client("")
        assert self.client.get(sign_in_link(server.backends, owner.id if owner else None)).status_code == 303

    def open(self, path, status=200):
        response = self.client.get(path)
        assert response.status_code == status, response.text
        return lxml.html.document_fromstring(response.text)

    def read(self, path, status=200):
        return text_of(self.open(path, status).find(".//main"))


def text_of(element):
    return " ".join(element.text_content().split())


@contextmanager
def opened_page(browser, server):
    """A tab that fails the test if a script fails, the CSP is broken, or any other server is asked for anything."""
    faults = []
    with browser.new_context(base_url=server.url, viewport={"width": 1360, "height": 900}) as context:
        context.set_default_timeout(180_000)
        context.on("request", lambda request: server.url + "/" in request.url or faults.append(request.url))
        context.on("response", lambda response: response.status == 500 and faults.append(response.url))
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        yield page
    assert not faults


def enter(page, backends, owner, path="/"):
    page.goto(f"{sign_in_link(backends, owner.id if owner else None)}&next={path}")


def follow(page, control):
    """Click what leads to another page, and wait until that page's scripts have run."""
    with page.expect_event("load"):
        control.click()


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def submit(page, opener, fields):
    """Open a dialog, fill in its fields by name, and press its main button."""
    button(page, opener).click()
    dialog = page.locator("dialog[open]")
    for name, value in fields.items():
        field = dialog.locator(f"[name={name}]")
        if isinstance(value, dict):
            field.set_input_files(value)
        elif field.evaluate("field => field.tagName") == "SELECT":
            field.select_option(label=value)
        else:
            field.fill(value)
    dialog.locator("button.primary").click()


def file(name, content, media_type="application/octet-stream"):
    return {"name": name, "mimeType": media_type, "buffer": content}
