"""The sockets on which XGBoost listens in a worker. It has no setting for them, so we find them ourselves."""

import os
import socket
from collections.abc import Iterator
from contextlib import suppress

import psutil


def confine_listeners() -> None:
    """If this worker is on loopback, tie them to that device (Linux 5.7 or later)."""
    from distributed import get_worker

    if hasattr(socket, "SO_BINDTODEVICE") and get_worker().ip.startswith("127."):
        with suppress(OSError, psutil.Error):
            for listener in _listeners():
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")


def close_listeners() -> None:
    """Make XGBoost fail if it waits for a neighbour to call. That wait has no timeout of its own."""
    with suppress(OSError, psutil.Error):
        for listener in _listeners():
            listener.shutdown(socket.SHUT_RDWR)


def _listeners() -> Iterator[socket.socket]:
    for found in psutil.Process().net_connections("tcp"):
        # Python opens its sockets close-on-exec, and XGBoost does not. So Dask's own are left alone.
        wildcard = found.status == psutil.CONN_LISTEN and found.laddr.ip in ("0.0.0.0", "::")
        if wildcard and os.get_inheritable(found.fd):
            with socket.fromfd(found.fd, found.family, found.type) as twin:
                yield twin
