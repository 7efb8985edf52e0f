"""The dashboard's web server. It listens on loopback, and answers only its own page."""

import importlib.util
import math
import re
import socketserver
import sys
import threading
import time
from collections import deque
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any, Self

import msgspec

from hwtrack.dashboard.board import Board
from hwtrack.runtime.messaging.array_status import Control
from hwtrack.runtime.messaging.wire import Message

_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")  # a tunnel may change the port
_LARGEST_CONTROL_BYTES = 4096
_WAITING_CONTROLS = 64
_LAST_LOOK_S = 1.5  # a tab in the background asks once a second
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    # BokehJS styles its plots inline.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Dashboard:
    """Serves the page from threads of its own. Port 0 picks a free one."""

    def __init__(self, port: int = 0) -> None:
        try:
            self._server = _Server(port)
        except OSError as error:
            raise RuntimeError(
                f"Cannot serve the dashboard on port {port}: {error.strerror}. "
                "Choose another --port."
            ) from error
        self.board = self._server.board
        self.url = f"http://127.0.0.1:{self._server.server_address[1]}/"
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()

    def show(self, message: Message, run: str | None = None) -> None:
        if self.board.add(message, run):
            self._server.controls.clear()  # they were meant for the run before

    def controls(self) -> list[Control]:
        """What visitors have asked for since the last call."""
        waiting = self._server.controls
        return [waiting.popleft() for _ in range(len(waiting))]

    def wait_for_visitor(self, timeout_s: float) -> bool:
        return self._server.visited.wait(timeout_s)

    def close(self) -> None:
        """A page that is open first gets the last state, which it goes on showing."""
        if time.monotonic() < self._server.visited_at_s + _LAST_LOOK_S:
            for _ in range(2):  # the first may have been answered a moment too soon
                self._server.visited.clear()
                self._server.visited.wait(_LAST_LOOK_S)
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _files() -> dict[str, Path]:
    """All that is served. BokehJS comes from bokeh's wheel, without importing bokeh."""
    own = Path(__file__).with_name("static")
    bokeh = importlib.util.find_spec("bokeh")
    if not (bokeh and bokeh.origin):
        raise RuntimeError("The dashboard needs bokeh. Install it with `pip install bokeh`.")
    scripts = Path(bokeh.origin).parent / "server" / "static" / "js"
    paths = [*own.iterdir(), scripts / "bokeh.min.js", scripts / "bokeh-api.min.js"]
    served = {f"/{path.name}": path for path in paths if path.suffix in _MEDIA_TYPES}
    return served | {"/": own / "index.html"}


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True
    request_queue_size = 32

    def __init__(self, port: int) -> None:
        self.board, self.files, self.visited = Board(), _files(), threading.Event()
        self.controls: deque[Control] = deque(maxlen=_WAITING_CONTROLS)
        self.visited_at_s = -math.inf
        super().__init__(("127.0.0.1", port), _Handler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser may hang up at any time
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        followed_link = path == "/" and self.headers["Sec-Fetch-Dest"] == "document"
        if not self._is_own(followed_link):
            self._answer(HTTPStatus.FORBIDDEN)
        elif path == "/state":
            self._answer(HTTPStatus.OK, self.server.board.to_json(), "application/json")
            if self.headers["Sec-Fetch-Site"]:  # a browser, which will ask again
                self.server.visited_at_s = time.monotonic()
            self.server.visited.set()
        elif file := self.server.files.get(path):
            self._answer(HTTPStatus.OK, file.read_bytes(), _MEDIA_TYPES[file.suffix])
        else:
            self._answer(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        self._answer(self._take_control())

    def log_message(self, format: str, *args: Any) -> None:
        """The page asks several times a second, which is no news."""

    def _take_control(self) -> HTTPStatus:
        length = self.headers["Content-Length"] or ""
        if not re.fullmatch("[0-9]{1,9}", length) or int(length) > _LARGEST_CONTROL_BYTES:
            return HTTPStatus.BAD_REQUEST
        body = self.rfile.read(int(length))
        # No other site can send JSON without first asking leave, which is never given.
        if not self._is_own() or self.headers.get_content_type() != "application/json":
            return HTTPStatus.FORBIDDEN
        if self.path != "/control":
            return HTTPStatus.NOT_FOUND
        try:
            control = msgspec.json.decode(body, type=Control)
        except (ValueError, msgspec.DecodeError, RecursionError):
            return HTTPStatus.BAD_REQUEST
        if not self.server.board.controllable:
            return HTTPStatus.CONFLICT
        self.server.controls.append(control)
        return HTTPStatus.ACCEPTED

    def _is_own(self, followed_link: bool = False) -> bool:
        """The host's name is checked too, since another site can point its own at loopback."""
        host, site = self.headers["Host"] or "", self.headers["Sec-Fetch-Site"]
        return (
            _OWN_HOST.fullmatch(host) is not None
            and self.headers["Origin"] in (None, f"http://{host}")
            and (followed_link or site in (None, "none", "same-origin"))
        )

    def _answer(self, status: HTTPStatus, body: bytes = b"", media: str = "text/plain") -> None:
        body = body or status.phrase.encode()
        self.send_response(status)
        sized = {"Content-Type": f"{media}; charset=utf-8", "Content-Length": str(len(body))}
        for name, value in (_HEADERS | sized).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
