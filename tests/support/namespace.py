"""Running a test in a network namespace that has only loopback. Real SoapySDR needs this."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import pytest

_OUTER_NAMESPACE = "HWTRACK_TEST_OUTER_NAMESPACE"
# libuhd resolves no address on a computer whose only one is 127.0.0.1.
_SET_UP = 'ip link set lo up && ip address add 127.0.0.254/8 dev lo && exec "$@"'


def on_loopback_alone(test):
    """The test runs in a pytest of its own, inside the namespace. Its fixtures run outside too."""

    @functools.wraps(test)
    def isolated(**fixtures):
        if outer := os.environ.get(_OUTER_NAMESPACE):
            assert outer != _namespace()
            return test(**fixtures)
        as_root = ["--map-root-user"] * (os.geteuid() != 0)
        enter = ["unshare", "--net", *as_root, "sh", "-c", _SET_UP, "sh"]
        path = {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin"}
        if sys.platform != "linux" or subprocess.call([*enter, "true"], env=os.environ | path):
            pytest.skip("no network namespace can be made here; it needs Linux and iproute2")
        name = f"{test.__code__.co_filename}::{test.__name__}"
        inner = subprocess.run(
            [*enter, sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", name],
            env=os.environ | path | {_OUTER_NAMESPACE: _namespace()},
            cwd=Path(__file__).parents[2],
            capture_output=True,
            text=True,
        )
        assert inner.returncode == 0, inner.stdout + inner.stderr
        if "1 passed" not in inner.stdout:
            pytest.skip(inner.stdout)
        return None

    return isolated


def _namespace():
    return str(Path("/proc/self/ns/net").readlink())
