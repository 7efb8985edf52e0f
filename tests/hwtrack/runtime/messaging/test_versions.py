import json
from pathlib import Path

import msgspec
import pytest

from hwtrack.dashboard.board import SHOWN
from hwtrack.runtime.messaging.array_status import Control
from hwtrack.runtime.messaging.link_status import PredictedPhase
from hwtrack.runtime.messaging.wire import Decoder, type_name

KINDS = (*SHOWN, PredictedPhase, Control)
VERSION_1 = Path(__file__).with_name("messages-v1.jsonl").read_bytes().splitlines()
MANUAL = (Path(__file__).parents[4] / "docs" / "messages.md").read_text()


@pytest.mark.parametrize("line", VERSION_1, ids=lambda line: json.loads(line)["type"])
def test_messages_of_version_1_are_read_whole(line):
    read = json.loads(msgspec.json.encode(Decoder(KINDS).decode(line)))
    assert read.items() >= json.loads(line).items()


@pytest.mark.parametrize("kind", KINDS)
def test_every_message_has_a_stored_example_and_documented_fields(kind):
    assert type_name(kind) in {json.loads(line)["type"] for line in VERSION_1}
    names = (type_name(kind), *kind.__struct_fields__)
    assert [name for name in names if f"`{name}`" not in MANUAL] == []
