"""Find the system's Chromium and say how to start it quietly. Every use of a browser goes through here."""

import importlib.util
import os
import shutil
from typing import Any

from backends.errors import Unavailable

# Chromium would otherwise go around its proxy for loopback and link-local addresses.
NO_BYPASS = "<-loopback>"

_NAMES = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "google-chrome-stable",
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
)
_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--webrtc-ip-handling-policy=disable_non_proxied_udp",
    "--force-webrtc-ip-handling-policy=disable_non_proxied_udp",
)


def find_chromium(configured: str | None = None) -> str | None:
    """Return the path of the browser that the settings name, or else of the first one on PATH."""
    return next(filter(None, map(shutil.which, [configured] if configured else _NAMES)), None)


def require_renderer(configured: str | None = None) -> str:
    """Return the browser's path, or raise `Unavailable` with what to install."""
    if importlib.util.find_spec("playwright") is None:
        raise Unavailable("Rendering needs Playwright. Install the extra: ./run install render")
    if path := find_chromium(configured):
        return path
    if configured:
        raise Unavailable(f"COPYHOUND_CHROMIUM is {configured!r}, which is not a program. Correct it or unset it.")
    raise Unavailable("Rendering needs Chromium. Install it, or set COPYHOUND_CHROMIUM to the browser's path.")


def launch_options(configured: str | None = None, proxy_url: str | None = None) -> dict[str, Any]:
    """Return keyword arguments for Playwright's `chromium.launch`.

    The browser looks up no names: a proxy must do that.
    """
    proxy_flags = [f"--proxy-server={proxy_url}", f"--proxy-bypass-list={NO_BYPASS}"] if proxy_url else []
    return {
        "executable_path": require_renderer(configured),
        "args": [*_FLAGS, *proxy_flags],
        # Playwright turns the sandbox off unless asked. Chromium cannot start it as root.
        "chromium_sandbox": os.geteuid() != 0,
    }
