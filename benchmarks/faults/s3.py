"""moto's S3 server on loopback, whose requests fail by a plan."""

from __future__ import annotations

import itertools
import logging
import os
import socket
import ssl
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any
from unittest import mock
from urllib.parse import parse_qs

from moto.core import DEFAULT_ACCOUNT_ID
from moto.moto_server.werkzeug_app import create_backend_app
from moto.s3.models import s3_backends
from werkzeug.serving import make_server

from .plan import Call, Fault, Plan, healthy

KEY, SECRET = "AKIAOURTESTKEY", "our-test-secret"
_buckets = itertools.count()


def error_reply(start: Callable[..., Any], status: int, code: str) -> list[bytes]:
    start(f"{status} {code}", [("Content-Type", "application/xml")])
    return [f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()]


class FaultyS3:
    """A server with one new bucket. As a context manager, it runs and is the commands' endpoint."""

    def __init__(self, tls: ssl.SSLContext | None = None, host: str = "127.0.0.1") -> None:
        self.bucket, self.plan, self._tls, self._host = f"bucket{next(_buckets)}", healthy, tls, host
        self.url, self.port = f"s3://{self.bucket}", 0
        self._moto, self._objects = create_backend_app("s3"), s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
        self._objects.create_bucket(self.bucket, "us-east-1")
        self._passing = itertools.cycle(["503", "hang up", "500", "gateway's 404"])
        logging.getLogger("werkzeug").setLevel(logging.CRITICAL)

    def start(self) -> None:
        self._server = make_server("127.0.0.1", self.port, self._serve, threaded=True, ssl_context=self._tls)
        self.port = self._server.server_port
        self.endpoint = f"{'https' if self._tls else 'http'}://{self._host}:{self.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self) -> None:
        """Connections are refused until `start`."""
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self) -> FaultyS3:
        self.start()
        self._environment = mock.patch.dict(
            os.environ,
            AWS_ACCESS_KEY_ID=KEY,
            AWS_SECRET_ACCESS_KEY=SECRET,
            AWS_EC2_METADATA_DISABLED="true",
            SOLARBOOST_S3_ENDPOINT=self.endpoint,
            # A request that loses our endpoint must fail here, and not go to Amazon.
            AWS_ENDPOINT_URL=f"{self.endpoint}/nowhere",
        )
        self._environment.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._environment.stop()
        self.stop()

    def _serve(self, request: dict[str, Any], start: Callable[..., Any]) -> Iterable[bytes]:
        body = self.answer(request, start)
        return [] if request["REQUEST_METHOD"] == "HEAD" else body

    def answer(self, request: dict[str, Any], start: Callable[..., Any]) -> Iterable[bytes]:
        method, key = request["REQUEST_METHOD"], request["PATH_INFO"].removeprefix(f"/{self.bucket}")
        query = parse_qs(request["QUERY_STRING"])
        call = Call(method, key.lstrip("/"), method not in ("GET", "HEAD"))
        if "list-type" in query:
            call = Call("LIST", query.get("prefix", [""])[0], False)
        fault = self.plan(call)
        if fault is None:
            return self._moto(request, start)
        if fault is Fault.LOST_REPLY:
            list(self._moto(request, lambda *_: None))
        else:
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        if fault is Fault.REFUSAL:
            return error_reply(start, 403, "AccessDenied")
        way = next(self._passing)
        if way == "hang up":
            request["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        if way == "gateway's 404":
            start("404 Not Found", [("Content-Type", "text/plain")])
            return [b"no backend"]
        return error_reply(start, *((500, "InternalError") if way == "500" else (503, "ServiceUnavailable")))

    @contextmanager
    def failing(self, plan: Plan) -> Iterator[None]:
        self.plan = plan
        try:
            yield
        finally:
            self.plan = healthy

    def snapshot(self) -> dict[str, bytes]:
        keys = self._objects.get_bucket(self.bucket).keys
        return {name: keys[name].value for name in list(keys)}

    def restore(self, files: dict[str, bytes]) -> None:
        for name in self.snapshot():
            self._objects.delete_object(self.bucket, name)
        for path, data in files.items():
            self.put(path, data)

    def put(self, path: str, data: bytes) -> None:
        # Always the same time, so that a restored input does not look new to the job.
        self._objects.put_object(self.bucket, path, data).last_modified = datetime(2033, 5, 18)
