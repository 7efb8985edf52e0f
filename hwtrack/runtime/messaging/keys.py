"""CURVE keys, as ZeroMQ's own certificate files.

A folder holds two pairs. Publishers use `publisher.key_secret` and admit only `subscriber.key`;
subscribers use `subscriber.key_secret` and believe only `publisher.key`.
"""

import tempfile
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

_ROLES = ("publisher", "subscriber")
_KEY_CHARACTERS = 40


def make_keys(folder: Path) -> list[Path]:
    """Write both pairs into a new or empty folder that only its owner can read."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ValueError(
            f"{folder} exists already, and keys are never replaced. Choose another -o."
        )
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".keys") as scratch:
        staged = Path(scratch) / "keys"
        staged.mkdir(mode=0o700)
        for role in _ROLES:
            _, secret = zmq.auth.create_certificates(staged, role, {"hwtrack-keys-version": "1"})
            Path(secret).chmod(0o600)
        staged.replace(folder)
    return sorted(folder.iterdir())


def secure_publisher(socket: zmq.Socket[bytes], folder: Path) -> ThreadAuthenticator:
    """Encrypt a socket that is not yet bound. The result checks subscribers until it is stopped."""
    socket.curve_publickey, socket.curve_secretkey = _own_pair(folder / "publisher.key_secret")
    socket.curve_server = True
    admitted = _OneKey(_certificate(folder / "subscriber.key")[0])
    guard = ThreadAuthenticator(socket.context)
    guard.configure_curve_callback(credentials_provider=admitted)
    guard.start()
    return guard


def secure_subscriber(socket: zmq.Socket[bytes], folder: Path) -> None:
    socket.curve_publickey, socket.curve_secretkey = _own_pair(folder / "subscriber.key_secret")
    socket.curve_serverkey = _certificate(folder / "publisher.key")[0]


class _OneKey:
    def __init__(self, public: bytes) -> None:
        self._public = public

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._public


def _own_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = _certificate(path)
    if secret is None:
        raise ValueError(f"{path} holds no secret key. Copy it again, or run `hwtrack keys`.")
    return public, secret


def _certificate(path: Path) -> tuple[bytes, bytes | None]:
    if not path.is_file():
        raise ValueError(f"There is no key file {path}. `hwtrack keys` makes a folder of keys.")
    try:
        public, secret = zmq.auth.load_certificate(path)
        for key in (public, secret or public):
            if len(key) != _KEY_CHARACTERS or not set(key) <= set(z85.Z85CHARS):
                raise ValueError("a key is damaged")
    except (ValueError, IndexError) as error:
        raise ValueError(f"{path} is not a key file. `hwtrack keys` makes new ones.") from error
    return public, secret
