"""A publisher and a subscriber, neither of which ever waits for the other.

A message is two frames: its type, then its JSON. Each object belongs to one thread.
"""

import time
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

import zmq
from zmq.utils.monitor import recv_monitor_message

from hwtrack.runtime.messaging.endpoints import checked_endpoint
from hwtrack.runtime.messaging.keys import secure_publisher, secure_subscriber
from hwtrack.runtime.messaging.wire import (
    LARGEST_MESSAGE_BYTES,
    Decoder,
    Dropped,
    Message,
    encode,
    type_name,
)

_QUEUE_MESSAGES = 4096
_SUBSCRIBE, _UNSUBSCRIBE = b"\x01", b"\x00"
# Past this size ZeroMQ hangs up before it allocates anything.
_LARGEST_FRAME_BYTES = 4 * LARGEST_MESSAGE_BYTES
_LARGEST_REPLY_BYTES = 1 << 16
_MORE = int(zmq.SNDMORE)
_LISTEN_EVERY = 64
_FLUSH_MS = 200
_RETRY_WITHIN_S = 0.5


class _Closing:
    _resources: ExitStack

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Publisher(_Closing):
    """Binds `endpoint`; port * picks a free one. A subscriber that lags loses messages.

    `keys` is a folder from `hwtrack keys`. `replies` are the kinds that subscribers may send back.
    `run` is named in each message, and a reply that names another run is ignored.
    """

    def __init__(
        self,
        endpoint: str,
        keys: Path | None = None,
        *,
        replies: Iterable[type[Message]] = (),
        run: str | None = None,
    ) -> None:
        endpoint = checked_endpoint(endpoint, has_keys=keys is not None)
        self._decoder, self._run = Decoder(replies), run
        self._replies: deque[Message] = deque(maxlen=_QUEUE_MESSAGES)
        self._sent = 0
        with ExitStack() as resources:
            context = resources.enter_context(zmq.Context())
            self._socket = resources.enter_context(_new_socket(context, zmq.XPUB, endpoint))
            self._socket.linger, self._socket.maxmsgsize = _FLUSH_MS, _LARGEST_REPLY_BYTES
            if keys is not None:
                resources.callback(secure_publisher(self._socket, keys).stop)
            try:
                self._socket.bind(endpoint)
            except zmq.ZMQError as error:
                raise RuntimeError(
                    f"Cannot publish on {endpoint}: {zmq.strerror(error.errno or 0).lower()}. "
                    "Choose another address or port."
                ) from error
            self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
            self._resources = resources.pop_all()

    @property
    def dropped(self) -> Dropped:
        return self._decoder.dropped

    def publish(self, message: Message) -> None:
        body = encode(message, self._run)
        self._socket.send(type_name(type(message)).encode(), _MORE)
        self._socket.send(body)
        self._sent += 1
        if self._sent % _LISTEN_EVERY == 0:  # what subscribers send would otherwise pile up
            self._listen()

    def replies(self) -> list[Message]:
        """What subscribers have sent back since the last call."""
        self._listen()
        return [self._replies.popleft() for _ in range(len(self._replies))]

    def _listen(self) -> None:
        for _ in range(_QUEUE_MESSAGES):
            if not self._socket.poll(0):
                return
            frame = self._socket.recv()
            if frame.startswith((_SUBSCRIBE, _UNSUBSCRIBE)):
                continue
            if (reply := self._decoder.decode_with_run(frame)) and reply[1] in (None, self._run):
                self._replies.append(reply[0])


class Subscriber(_Closing):
    """Hears `kinds` from one or more publishers, which may start later, die and come back."""

    def __init__(
        self,
        endpoints: str | Sequence[str],
        kinds: Iterable[type[Message]],
        keys: Path | None = None,
    ) -> None:
        named = [endpoints] if isinstance(endpoints, str) else endpoints
        checked = [checked_endpoint(name, has_keys=keys is not None) for name in named]
        kinds = list(kinds)
        self._decoder, self._poller = Decoder(kinds), zmq.Poller()
        with ExitStack() as resources:
            context = resources.enter_context(zmq.Context())
            self._lines = [_Line(context, resources, name, kinds, keys) for name in checked]
            for line in self._lines:
                self._poller.register(line.socket, zmq.POLLIN)
            self._resources = resources.pop_all()

    @property
    def dropped(self) -> Dropped:
        return self._decoder.dropped

    def receive(self, timeout_s: float = 0.0) -> list[Message]:
        """The messages that have come, waiting up to `timeout_s` for the first."""
        return [message for message, _ in self.receive_with_runs(timeout_s)]

    def receive_with_runs(self, timeout_s: float = 0.0) -> list[tuple[Message, str | None]]:
        deadline_s = time.monotonic() + timeout_s
        while True:
            messages = [message for line in self._lines for message in self._read(line)]
            left_s = deadline_s - time.monotonic()
            if messages or left_s <= 0:
                return messages
            self._poller.poll(max(1, round(1000 * min(left_s, _RETRY_WITHIN_S))))

    def reply(self, message: Message, run: str | None = None) -> None:
        """Send a message back to every publisher. One that does not expect it ignores it."""
        for line in self._lines:
            line.socket.send(encode(message, run), zmq.DONTWAIT)

    def _read(self, line: "_Line") -> list[tuple[Message, str | None]]:
        messages = []
        for _ in range(_QUEUE_MESSAGES):
            if not line.socket.poll(0):
                self.dropped.oversized += line.redial_if_cut_off()
                break
            frames = line.socket.recv_multipart()
            if len(frames) != 2:
                self.dropped.malformed += 1
            elif message := self._decoder.decode_with_run(frames[1]):
                messages.append(message)
        return messages


class _Line:
    """The connection to one publisher."""

    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        resources: ExitStack,
        endpoint: str,
        kinds: list[type[Message]],
        keys: Path | None,
    ) -> None:
        self._endpoint = endpoint
        self.socket = resources.enter_context(_new_socket(context, zmq.XSUB, endpoint))
        self.socket.linger, self.socket.maxmsgsize = 0, _LARGEST_FRAME_BYTES
        if keys is not None:
            secure_subscriber(self.socket, keys)
        events = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_HANDSHAKE_SUCCEEDED
        self._monitor = resources.enter_context(self.socket.get_monitor_socket(events))
        resources.callback(self.socket.disable_monitor)
        self._greeted = False
        self._cut_at_s: float | None = None
        for kind in kinds:
            self.socket.send(_SUBSCRIBE + type_name(kind).encode())
        try:
            self.socket.connect(endpoint)
        except zmq.ZMQError as error:
            raise ValueError(f"Cannot subscribe to {endpoint}. Name a host and a port.") from error

    def redial_if_cut_off(self) -> bool:
        """Whether a frame was so large that ZeroMQ hung up.

        ZeroMQ redials a publisher that vanished, but not one that broke its rules.
        """
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            self._cut_at_s = time.monotonic() if event == zmq.EVENT_DISCONNECTED else None
            if event != zmq.EVENT_DISCONNECTED:
                self._greeted = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if self._cut_at_s is None or time.monotonic() - self._cut_at_s < _RETRY_WITHIN_S:
            return False
        greeted, self._greeted, self._cut_at_s = self._greeted, False, None
        with suppress(zmq.ZMQError):
            self.socket.disconnect(self._endpoint)
        self.socket.connect(self._endpoint)
        return greeted


def _new_socket(
    context: zmq.Context[zmq.Socket[bytes]], kind: int, endpoint: str
) -> zmq.Socket[bytes]:
    socket = context.socket(kind)
    socket.sndhwm = socket.rcvhwm = _QUEUE_MESSAGES
    socket.ipv6 = "[" in endpoint
    # A host that loses power closes nothing, so its connection would look alive for ever.
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 2, 1
    return socket
