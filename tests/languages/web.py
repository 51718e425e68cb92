"""What the Python and the JavaScript SDK make of real HTTP responses: `web.py LANGUAGE FOLDER`.

It builds a plugin in FOLDER, and talks to a live host, since a scenario's mock responses are never compressed.
"""

import gzip
import http.server
import json
import subprocess
import sys
import threading
import unittest
from pathlib import Path
from typing import ClassVar

LANGUAGE, PACKAGE = sys.argv[1], Path(sys.argv[2])

MANIFEST = """name = "guest"
component = "guest.wasm"
wants.http = ["127.0.0.1"]
receiver = [{ name = "R", filter = [{ actions = ["GET"] }] }]
"""
if LANGUAGE == "python":
    MANIFEST = MANIFEST.replace("}] }]", '}] }, { name = "Tasks", filter = [{ actions = ["TASK"] }] }]')
POLICY = 'limits.http-size = "100kB"\npackages.guest.http = ["127.0.0.1"]'
PYTHON = """import asyncio
import urllib.request
import requests
from wasmcast_guest import receiver

@receiver("R")
def get(delivery):
    extras = delivery.intent.extras
    url, headers = extras["url"], extras["headers"]
    try:
        if extras["client"] == "urllib":
            text = urllib.request.urlopen(url).read().decode()
        else:
            text = requests.get(url, headers=headers, stream=extras["client"] == "stream").text
    except OSError as error:
        text = str(error)
    delivery.edit_result(data=text)

left_over = []

async def get_later(signal, url):
    await signal.wait()
    return requests.get(url).text

@receiver("Tasks")
async def leave_or_wake_a_task(delivery):
    url = delivery.intent.extras["url"]
    if not left_over:
        signal = asyncio.Event()
        left_over.extend([signal, asyncio.create_task(get_later(signal, url))])
        return
    signal, task = left_over
    signal.set()
    delivery.edit_result(data=f"{await task} {requests.get(url).text}")
"""
JS = """import { receiver } from "./sdk/wasmcast-guest.js";

receiver("R", async (delivery) => {
  const { url, headers, client } = delivery.intent.extras;
  const response = fetch(url, { headers, redirect: client === "strict" ? "error" : "follow" });
  delivery.editResult({ data: await response.then((it) => it.text(), (error) => error.message) });
});
"""
SOURCES = {
    "python": {"receiver.py": PYTHON, "requirements.txt": "requests"},
    "js": {"receiver.js": JS, "package.json": '{ "private": true, "type": "module" }'},
}
CLIENTS = {"python": ["requests", "stream", "urllib"], "js": ["fetch"]}[LANGUAGE]
# The status and headers, and the body, for each path.
RESPONSES = {
    "/gzip": (b"200 OK\r\ncontent-encoding: gzip", gzip.compress(b"hello")),
    "/bomb": (b"200 OK\r\ncontent-encoding: gzip", gzip.compress(bytes(1_000_000))),
    "/cookies": (b"200 OK" + b"\r\nx-note: 1" * 1000, b"many"),
    "/latin-1": (b"302 Found\r\nlocation: /gr\xf6\xdfe", b""),
    "/gr%F6%DFe": (b"200 OK", b"arrived"),
}


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self) -> None:
        traceparent = self.headers.get("traceparent", "none").encode()
        head, body = {**RESPONSES, "/traceparent": (b"200 OK", traceparent)}[self.path.partition("?")[0]]
        self.wfile.write(b"HTTP/1.1 %s\r\ncontent-length: %d\r\n\r\n%s" % (head, len(body), body))


class Web(unittest.TestCase):
    host: ClassVar["subprocess.Popen[str]"]
    origin: ClassVar[str]

    @classmethod
    def setUpClass(cls) -> None:
        PACKAGE.mkdir(parents=True, exist_ok=True)
        for name, text in {"manifest.toml": MANIFEST, **SOURCES[LANGUAGE]}.items():
            (PACKAGE / name).write_text(text)
        subprocess.run(["wasmcast", "build", str(PACKAGE)], check=True)
        policy = PACKAGE.with_suffix(".toml")
        policy.write_text(POLICY)
        server = cls.enterClassContext(http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        cls.addClassCleanup(server.shutdown)
        cls.origin = f"http://127.0.0.1:{server.server_port}"
        command = ["wasmcast", "serve", "--stdio", "--manifests", str(PACKAGE), "--policy", str(policy)]
        host = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8")
        cls.host = cls.enterClassContext(host)

    def get(self, path: str, client: str, headers: dict[str, str] | None = None) -> str:
        extras = {"url": self.origin + path, "client": client, "headers": headers or {}}
        return self.send(action="GET", extras=extras)

    def send(self, **params: object) -> str:
        request = {"jsonrpc": "2.0", "id": 1, "method": "send", "params": {**params, "ordered": True}}
        print(json.dumps(request), file=self.host.stdin, flush=True)
        assert self.host.stdout
        report = json.loads(self.host.stdout.readline())["result"]
        self.assertEqual([delivery["state"] for delivery in report["deliveries"]], ["delivered"], report)
        return str(report["result"]["data"])

    def test_a_compressed_body_is_decoded_once(self) -> None:
        # As in CPython, urllib asks for `identity` and never decodes.
        for client in set(CLIENTS) - {"urllib"}:
            self.assertEqual(self.get("/gzip", client), "hello", client)
        self.assertEqual(self.get("/gzip", CLIENTS[0], {"Accept-Encoding": "gzip"}), "hello")

    def test_the_size_limit_applies_to_the_decoded_body(self) -> None:
        self.assertIn("`http-size` limit of 100kB", self.get("/bomb", CLIENTS[0])[:500])

    def test_unusual_headers_arrive(self) -> None:
        for client in CLIENTS:
            self.assertEqual([self.get(path, client) for path in ("/cookies", "/latin-1")], ["many", "arrived"], client)

    if LANGUAGE == "python":

        def test_a_left_over_task_does_not_take_the_trace_of_the_delivery_that_wakes_it(self) -> None:
            extras = {"url": f"{self.origin}/traceparent"}
            first, second = (f"00-{digit * 32}-{digit * 16}-01" for digit in "ab")
            self.send(action="TASK", extras=extras, traceparent=first)
            self.assertEqual(self.send(action="TASK", extras=extras, traceparent=second), f"none {second}")

    if LANGUAGE == "js":

        def test_a_refused_redirect_does_not_repeat_the_query(self) -> None:
            self.assertIn(f"{self.origin}/latin-1 responded with a redirect", self.get("/latin-1?key=1", "strict"))


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
