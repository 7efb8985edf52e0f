"""Waiting for ZeroMQ."""


def is_subscribed_to(publisher, timeout_s):
    """Messages that are sent before anyone has subscribed reach nobody."""
    return bool(publisher._socket.poll(1000 * timeout_s))
