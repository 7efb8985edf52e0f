import pickle
import shutil
import time

import pytest
import zmq

from hwtrack.runtime.messaging.array_status import Control
from hwtrack.runtime.messaging.keys import make_keys
from hwtrack.runtime.messaging.sockets import Publisher, Subscriber
from hwtrack.runtime.messaging.wire import LARGEST_MESSAGE_BYTES, Message, encode
from tests.support.sockets import is_subscribed_to

FREE_PORT = "tcp://127.0.0.1:*"
PATIENCE_S = 30


class Ping(Message, frozen=True, kw_only=True, tag="ping"):
    count: int
    padding: str = ""


def first_heard(subscriber, send):
    """Send until something gets through, as a connection takes an unknown time to come up."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        send()
        if messages := subscriber.receive(0.05):
            return messages[0]
    pytest.fail("nothing was heard")


@pytest.fixture
def plain_publisher():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 1000 * PATIENCE_S
        socket.bind(FREE_PORT)
        yield socket


def test_a_plain_zeromq_subscriber_gets_the_type_and_then_json():
    with (
        Publisher(FREE_PORT) as publisher,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
    ):
        socket.connect(publisher.endpoint)
        socket.subscribe("ping")
        assert is_subscribed_to(publisher, PATIENCE_S)
        publisher.publish(Control(tracker="local"))
        publisher.publish(Ping(count=7))
        frames = socket.recv_multipart()
    assert frames == [b"ping", b'{"type":"ping","version":1,"count":7,"padding":""}']


def test_a_subscriber_that_never_reads_loses_messages_and_holds_nothing_up():
    sent = 20_000
    with Publisher(FREE_PORT) as publisher, Subscriber(publisher.endpoint, [Ping]) as subscriber:
        assert is_subscribed_to(publisher, PATIENCE_S)
        for count in range(sent):
            publisher.publish(Ping(count=count, padding="x" * 5000))
        heard = []
        while batch := subscriber.receive(0.5 if heard else PATIENCE_S):
            heard += [message.count for message in batch]
    assert 0 < len(heard) < sent
    assert heard == sorted(heard)


def test_either_end_may_restart(tmp_path):
    endpoint = f"ipc://{tmp_path}/s"
    with Subscriber(endpoint, [Ping]) as subscriber:
        for count in range(2):
            with Publisher(endpoint) as publisher:
                ping = Ping(count=count)
                assert first_heard(subscriber, lambda p=ping: publisher.publish(p)) == ping
            subscriber.receive(0.3)
        assert subscriber.dropped.total == 0
    with Publisher(endpoint) as publisher:
        for _ in range(2):
            with Subscriber(endpoint, [Ping]) as subscriber:
                assert first_heard(subscriber, lambda: publisher.publish(ping)) == ping


def test_faulty_messages_are_counted_and_the_next_sound_one_arrives(plain_publisher):
    malformed = [
        [b"ping"],
        [b"ping", b"{}", b"{}"],
        [b"ping", b"\xff\xfe"],
        [b"ping", pickle.dumps({"type": "ping"})],
        [b"ping", b'{"type":"ping","count":1}'],
        [b"ping", b'{"type":"ping","version":1,"count":"one"}'],
        [b"ping", b'{"type":"ping","version":1,"x":' + b"[" * 100_000],
    ]
    with Subscriber(plain_publisher.last_endpoint.decode(), [Ping]) as subscriber:
        plain_publisher.recv()
        for frames in malformed:
            plain_publisher.send_multipart(frames)
        plain_publisher.send_multipart([b"ping", b'{"type":"ping","version":2,"count":1}'])
        plain_publisher.send_multipart([b"ping", b" " * (LARGEST_MESSAGE_BYTES + 1)])
        plain_publisher.send_multipart([b"ping", b'{"type":"ping","version":1,"count":3,"new":0}'])
        assert subscriber.receive(PATIENCE_S) == [Ping(count=3)]
        dropped = subscriber.dropped
    assert (dropped.malformed, dropped.newer, dropped.oversized) == (len(malformed), 1, 1)


def test_a_huge_frame_is_counted_and_the_connection_comes_back(plain_publisher):
    with Subscriber(plain_publisher.last_endpoint.decode(), [Ping]) as subscriber:
        plain_publisher.recv()
        plain_publisher.send_multipart([b"ping", bytes(20 * LARGEST_MESSAGE_BYTES)])
        frames = [b"ping", encode(Ping(count=1))]
        assert first_heard(subscriber, lambda: plain_publisher.send_multipart(frames)).count == 1
        assert subscriber.dropped.oversized == 1


def test_only_expected_replies_reach_the_publisher():
    with (
        Publisher(FREE_PORT, replies=[Control]) as publisher,
        Subscriber(publisher.endpoint, [Ping]) as subscriber,
    ):
        assert is_subscribed_to(publisher, PATIENCE_S)
        for message in (Ping(count=1), Control(update_period_s=-1.0), Control(node_out="tx1")):
            subscriber.reply(message)
        deadline = time.monotonic() + PATIENCE_S
        while not (replies := publisher.replies()) and time.monotonic() < deadline:
            time.sleep(0.01)
        assert replies == [Control(node_out="tx1")]
        assert publisher.dropped.malformed == 1


def test_with_keys_only_their_holder_hears(tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    make_keys(ours)
    make_keys(theirs)
    shutil.copy(ours / "publisher.key", theirs)  # which is public
    with (
        Publisher(FREE_PORT, ours) as publisher,
        Subscriber(publisher.endpoint, [Ping]) as keyless,
        Subscriber(publisher.endpoint, [Ping], theirs) as stranger,
        Subscriber(publisher.endpoint, [Ping], ours) as holder,
    ):
        for _ in range(10):
            assert first_heard(holder, lambda: publisher.publish(Ping(count=1))).count == 1
            assert stranger.receive(0.03) == keyless.receive(0.03) == []


def test_a_port_in_use_is_named():
    with Publisher(FREE_PORT) as first, pytest.raises(RuntimeError, match="already in use"):
        Publisher(first.endpoint)
