"""Patches `http.client`, and through it `urllib` and `requests`, to use the host's HTTP interface."""

import http.client
import io
import math
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from . import bindings
from .values import checked_text

# These response headers are dropped, because the host has already read the whole body.
FRAMING_HEADERS = {"connection", "transfer-encoding"}
# The host's limit, which is above the 100 headers that `http.client` accepts.
MAX_HEADERS = 5000
Patch = tuple[object, str, object]


class HttpError(OSError):
    """Raised when an HTTP request fails. A response with an error status, such as 404, is not an `HttpError`.

    Make requests with `urllib` or `requests`. `urllib` wraps this error as the `reason` of a `URLError`, and `requests`
    as the `__cause__` of a `ConnectionError` or a `Timeout`.

    A plugin can reach only the hosts that its manifest requests and the policy grants. A request blocks the process
    until the whole response has arrived. Set a timeout: otherwise, if the server never responds, the host terminates
    the process at the deadline of the current call.

    Example:
        >>> import urllib.error, urllib.request
        >>> from wasmcast_guest import Delivery, Intent, receiver
        >>> from wasmcast_guest.testing import TestHost
        >>> @receiver("Status")
        ... def check_status(delivery: Delivery) -> None:
        ...     try:
        ...         with urllib.request.urlopen("https://api.example.org/status", timeout=2) as response:
        ...             delivery.edit_result(data=response.read().decode())
        ...     except urllib.error.URLError as error:
        ...         delivery.edit_result(data=f"failed with {error.reason}")
        >>> host = TestHost()
        >>> host.answer_http(200, body="up")
        >>> host.deliver("Status", Intent("org.example.CHECK"), ordered=True).result.data
        'up'
        >>> host.answer_http(error="timeout")
        >>> host.deliver("Status", Intent("org.example.CHECK"), ordered=True).result.data
        'failed with timeout: simulated by the test'
    """

    reason: str
    """The kind of error. Later versions may add reasons.

    - `denied`: the manifest does not request the URL's host, or the policy does not grant it.
    - `invalid-request`: the request is malformed.
    - `connection`: the connection failed.
    - `timeout`: the request timed out. The error is then also a `TimeoutError`.
    - `too-large`: the request or the response exceeds a size limit, such as `http-size` (16 MiB by default).
    """

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(f"{reason}: {message}")
        self.reason = reason


class HttpTimeoutError(HttpError, TimeoutError):
    """An `HttpError` with the reason `timeout`, which `except TimeoutError` also catches."""

    pass


def _exchange(method: str, url: str, headers: Iterable[tuple[str, str]], body: bytes, timeout: object) -> bytes:
    """Makes the request, and returns the response as the raw HTTP/1.1 bytes that a socket would have delivered."""
    milliseconds = min(math.ceil(timeout * 1000), 2**32 - 1) if isinstance(timeout, int | float) else None
    pairs = [
        (checked_text(name, "a header's name"), checked_text(value, "a header's value")) for name, value in headers
    ]
    try:
        answer = bindings.http.fetch(bindings.http.Request(method, url, pairs, body, milliseconds, False))
    except bindings.Err as failure:
        kind = HttpTimeoutError if failure.value.reason == "timeout" else HttpError
        raise kind(failure.value.reason, failure.value.message) from None
    lines = [f"HTTP/1.1 {answer.status} {http.client.responses.get(answer.status, '')}"]
    lines += [f"{name}: {value}" for name, value in answer.headers if name not in FRAMING_HEADERS]
    return "\r\n".join([*lines, "", ""]).encode() + answer.body


def _unchunk(sent: io.BytesIO) -> bytes:
    body = bytearray()
    while length := int(sent.readline(), 16):
        body += sent.read(length)
        sent.readline()
    return bytes(body)


class _Socket:
    """Replaces a socket: buffers one request, passes it to the host, and then holds the response."""

    def __init__(self, origin: str = "", timeout: object = None, response: bytes | None = None) -> None:
        self.origin, self.timeout, self.response = origin, timeout, response
        self.sent = io.BytesIO()

    def sendall(self, data: bytes) -> None:
        self.sent.write(data)

    def settimeout(self, timeout: object) -> None:
        self.timeout = timeout

    def exchange(self) -> None:
        sent, self.sent = self.sent, io.BytesIO()
        sent.seek(0)
        method, target, _ = sent.readline().decode().split(" ")
        headers = http.client.parse_headers(sent)
        body = _unchunk(sent) if headers.get("transfer-encoding") == "chunked" else sent.read()
        url = self.origin + target if target.startswith("/") else target
        self.response = _exchange(method, url, headers.items(), body, self.timeout)

    def makefile(self, mode: str) -> io.BufferedReader:
        if self.response is None:
            self.exchange()
        response, self.response = self.response, None
        return io.BufferedReader(io.BytesIO(response or b""))

    def close(self) -> None:
        pass


def _connect(connection: http.client.HTTPConnection) -> None:
    scheme = "https" if connection.default_port == http.client.HTTPS_PORT else "http"
    host = f"[{connection.host}]" if ":" in connection.host else connection.host
    connection.sock = _Socket(f"{scheme}://{host}:{connection.port}", connection.timeout)


def _exchanging(request: Callable[..., None]) -> Callable[..., None]:
    """Makes `request` send immediately, because `urllib` wraps an error in `URLError` only if `request` raises it."""

    def request_and_exchange(connection: http.client.HTTPConnection, *arguments: Any, **options: Any) -> None:
        request(connection, *arguments, **options)
        if isinstance(connection.sock, _Socket):
            connection.sock.exchange()

    return request_and_exchange


def _bytes_of(body: Any) -> bytes:
    body = body.read() if hasattr(body, "read") else body
    if body is None or isinstance(body, bytes | bytearray | memoryview):
        return bytes(body or b"")
    return body.encode() if isinstance(body, str) else b"".join(map(_bytes_of, body))


def _attempt(request: Any, body: bytes, timeout: object, stream: bool) -> Any:
    """Makes one attempt at a request from `requests`, and returns a urllib3 response."""
    headers = [(name, value.decode() if isinstance(value, bytes) else value) for name, value in request.headers.items()]
    if not stream:
        # Without this header the host decodes the body, within `http-size`. A stream's reader may want the raw bytes.
        default = ("accept-encoding", sys.modules["requests"].utils.DEFAULT_ACCEPT_ENCODING)
        headers = [(name, value) for name, value in headers if (name.lower(), value) != default]
    socket: Any = _Socket(response=_exchange(request.method, request.url, headers, body, timeout))
    parsed = http.client.HTTPResponse(socket, method=request.method)
    parsed.begin()
    options = {"status": parsed.status, "reason": parsed.reason, "request_method": request.method}
    return sys.modules["urllib3"].HTTPResponse(
        parsed, parsed.getheaders(), preload_content=False, decode_content=False, original_response=parsed, **options
    )


def _retry_after_error(retries: Any, request: Any, error: HttpError) -> Any:
    requests, errors = sys.modules["requests"], sys.modules["urllib3"].exceptions
    timed_out = error.reason == "timeout"
    if timed_out or error.reason == "connection":
        cause = errors.ReadTimeoutError(None, request.url, str(error)) if timed_out else errors.ConnectTimeoutError()
        with suppress(errors.HTTPError):
            return retries.increment(request.method, request.url, error=cause)
    raise (requests.ReadTimeout if timed_out else requests.ConnectionError)(error, request=request) from error


def _send_for_requests(adapter: Any, request: Any, stream: bool = False, timeout: Any = None, **_: object) -> Any:
    if isinstance(timeout, tuple):
        timeout = None if None in timeout else sum(timeout)
    body, retries = _bytes_of(request.body), adapter.max_retries
    while True:
        try:
            raw = _attempt(request, body, timeout, stream)
        except HttpError as error:
            retries = _retry_after_error(retries, request, error)
            retries.sleep()
            continue
        if not retries.is_retry(request.method, raw.status, "retry-after" in raw.headers):
            return adapter.build_response(request, raw)
        try:
            retries = retries.increment(request.method, request.url, response=raw)
        except sys.modules["urllib3"].exceptions.MaxRetryError as error:
            if retries.raise_on_status:
                raise sys.modules["requests"].exceptions.RetryError(error, request=request) from None
            return adapter.build_response(request, raw)
        retries.sleep(raw)


def standard_patches() -> list[Patch]:
    plain = http.client.HTTPConnection
    return [
        (plain, "connect", _connect),
        (http.client.HTTPSConnection, "connect", _connect),
        (plain, "request", _exchanging(plain.request)),
        # The count includes the blank line after the headers, and a `content-length` that the host may add.
        (http.client, "_MAXHEADERS", MAX_HEADERS + 2),
    ]


def library_patches() -> list[Patch]:
    adapters = sys.modules.get("requests.adapters")
    return [(adapters.HTTPAdapter, "send", _send_for_requests)] if adapters else []
