"""Scroll through a page as a visitor would, so that lazy loaders and endless lists do their work."""

from contextlib import suppress

from playwright.async_api import Error, Page

from crawler.rendering.traffic import RequestInterceptor

MAX_SCREENS = 40
MAX_SCREENSHOT_HEIGHT = 8000

_LOADED = """milliseconds => new Promise(done => {
    const check = () => document.readyState === "complete" && done(true);
    document.addEventListener("readystatechange", check);
    setTimeout(done, milliseconds);
    check();
})"""
# Observers of scrolling and visibility run with the next frame; lazy loaders then often wait a little longer.
_PAUSE = """milliseconds => new Promise(done =>
    requestAnimationFrame(() => requestAnimationFrame(() => setTimeout(done, milliseconds))))"""
# Some applications scroll a panel instead of the window.
_SCROLL = """() => {
    const room = element => element.scrollHeight - element.clientHeight;
    let scroller = document.scrollingElement || document.documentElement;
    if (room(scroller) <= 1) {
        const panels = [...document.querySelectorAll("body, body *")].filter(element =>
            room(element) > 1 && /auto|scroll/.test(getComputedStyle(element).overflowY));
        scroller = panels.sort((a, b) => b.clientHeight - a.clientHeight)[0] || scroller;
    }
    const before = scroller.scrollTop;
    scroller.scrollBy({top: Math.min(scroller.clientHeight, innerHeight), behavior: "instant"});
    return scroller.scrollTop > before;
}"""
_BACK_TO_TOP = """() => { scrollTo({top: 0, behavior: "instant"}); return document.documentElement.scrollHeight; }"""


async def scroll_through(page: Page, traffic: RequestInterceptor, seconds: float) -> None:
    """Scroll down one screen at a time, waiting for requests to end, for at most `seconds`."""
    deadline = traffic.clock() + seconds
    # Without a limit on each wait, a page that never falls quiet would use up the time before it was scrolled.
    max_wait_seconds = seconds / 8

    async def wait_for_idle(quiet_milliseconds: int) -> None:
        give_up_at = min(deadline, traffic.clock() + max_wait_seconds)
        while traffic.clock() < give_up_at:
            events = traffic.events
            await page.evaluate(_PAUSE, quiet_milliseconds)
            if traffic.events == events and not traffic.is_busy(max_wait_seconds):
                return

    loaded_by = traffic.clock() + 2 * max_wait_seconds
    while traffic.clock() < loaded_by and not await page.evaluate(_LOADED, 250):
        pass
    await wait_for_idle(100)
    for _ in range(MAX_SCREENS):
        if traffic.clock() > deadline:
            return
        if not await page.evaluate(_SCROLL):
            await wait_for_idle(500)
            if not await page.evaluate(_SCROLL):
                return
        await wait_for_idle(100)


async def take_screenshot(page: Page, width: int, seconds: float) -> bytes | None:
    """Return a JPEG of the page from its top, or None if that fails, since the harvest is useful without it."""
    with suppress(Error):
        height = min(max(await page.evaluate(_BACK_TO_TOP), 1), MAX_SCREENSHOT_HEIGHT)
        return await page.screenshot(
            type="jpeg",
            quality=70,
            full_page=True,
            clip={"x": 0, "y": 0, "width": width, "height": height},
            timeout=seconds * 1000,
        )
    return None
