from pathlib import Path

import pytest

from hwtrack.runtime.messaging.endpoints import checked_endpoint
from hwtrack.runtime.messaging.keys import make_keys
from hwtrack.runtime.messaging.sockets import Publisher


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "eth0", "[::]", "127.0.0.1.example"])
def test_addresses_beyond_loopback_need_keys(host):
    endpoint = f"tcp://{host}:5000"
    with pytest.raises(ValueError, match="hwtrack keys"):
        checked_endpoint(endpoint, has_keys=False)
    assert checked_endpoint(endpoint, has_keys=True) == endpoint


@pytest.mark.parametrize("text", ["5000", "tcp://localhost:5000", "tcp://127.0.0.1:5000"])
def test_ways_to_name_a_loopback_port(text):
    assert checked_endpoint(text, has_keys=False) == "tcp://127.0.0.1:5000"


@pytest.mark.parametrize("text", ["", "70000", "udp://127.0.0.1:1", "tcp://127.0.0.1:1;x:2"])
def test_other_text_is_no_endpoint(text):
    with pytest.raises(ValueError, match="not a ZeroMQ endpoint"):
        checked_endpoint(text, has_keys=True)


def test_the_command_makes_private_keys_and_never_replaces_them(cli):
    secret = Path(cli("keys", "--json").json["files"]["publisher.key_secret"])
    content = secret.read_bytes()
    assert secret.stat().st_mode & 0o077 == secret.parent.stat().st_mode & 0o077 == 0
    again = cli("keys")
    assert again.status == 2
    assert "never replaced" in again.stderr
    assert secret.read_bytes() == content


@pytest.mark.parametrize("content", [None, "", 'public-key = "short"', "public-key"])
def test_a_missing_or_damaged_key_file_is_named(tmp_path, content):
    make_keys(tmp_path / "keys")
    file = tmp_path / "keys" / "subscriber.key"
    file.unlink()
    if content is not None:
        file.write_text(content)
    with pytest.raises(ValueError, match=r"subscriber\.key"):
        Publisher("tcp://127.0.0.1:*", tmp_path / "keys")
