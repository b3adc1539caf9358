"""Keeps XGBoost's worker sockets off the network when the cluster is on loopback."""

import os
import socket
from contextlib import suppress


def confine_listeners() -> None:
    """Tie this worker's listening wildcard sockets to the loopback device (Linux 5.7 or later).

    XGBoost has no setting for where they listen, so this can only follow their opening.
    """
    import psutil
    from distributed import get_worker

    if not hasattr(socket, "SO_BINDTODEVICE") or not get_worker().ip.startswith("127."):
        return
    with suppress(OSError, psutil.Error):
        for found in psutil.Process().net_connections("tcp"):
            if (
                found.status == psutil.CONN_LISTEN
                and found.laddr.ip in ("0.0.0.0", "::")
                and _is_xgboost(found.fd)
            ):
                with socket.fromfd(found.fd, found.family, found.type) as twin:
                    twin.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")


def _is_xgboost(descriptor: int) -> bool:
    """Python opens its sockets close-on-exec, and XGBoost does not; Dask's own are left alone."""
    return os.get_inheritable(descriptor)
