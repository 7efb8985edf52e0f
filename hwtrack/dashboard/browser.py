"""Opening the page for the user."""

import os
import sys
import threading
import webbrowser


def open_in_browser(url: str) -> bool:
    """Whether it was tried. With no display, a text browser would take over the terminal."""
    if sys.platform in ("darwin", "win32"):
        has_display = "SSH_CONNECTION" not in os.environ
    else:
        has_display = bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    if has_display:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    return has_display
