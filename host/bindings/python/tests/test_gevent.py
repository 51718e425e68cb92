"""Tests of a host under gevent's monkey patching. Each program runs in its own interpreter."""

import subprocess
import sys

import pytest

PATCH = "from gevent import monkey; monkey.patch_all()\n"
OPEN = """
import logging, wasmcast
logging.getLogger("wasmcast").addHandler(logging.NullHandler())
host = wasmcast.Host("tests/packages")
"""
# Each step finishes only if the hub keeps running while other greenlets wait for the host.
PROGRAM = """
import asyncio, gevent, gevent.event, gevent.queue

hub, lines = gevent.get_hub(), gevent.queue.Queue()

class Handler(logging.Handler):
    def emit(self, record):
        gevent.sleep(0.001)
        lines.put((record.name, gevent.get_hub() is hub))

logging.getLogger("wasmcast.failed").addHandler(Handler())
events = host.events()
reader = gevent.spawn(lambda: [event.action for event in events if event.kind == "broadcast-ended"])
may_answer = gevent.event.Event()

def double(delivery):
    may_answer.wait()
    assert gevent.get_hub() is hub
    delivery.result.code = 2 * host.send("probe.ECHO", delivery.extras, ordered=True).result.extras["n"]

host.register("DOUBLE", double)
senders = [gevent.spawn(host.send, "DOUBLE", {"n": n}, ordered=True) for n in range(100)]
while host.snapshot().unfinished < 100:
    gevent.sleep(0.001)
may_answer.set()
assert [sender.get().result.code for sender in senders] == list(range(0, 200, 2))

async def nap(delivery):
    await asyncio.sleep(0.01)

for function in [nap, lambda delivery: nap(delivery)] * 2:
    host.register("NAP", function)
assert [delivery.state for delivery in host.send("NAP").deliveries] == ["delivered"] * 4

host.post("probe.PANIC")
assert lines.get() == ("wasmcast.failed", True)
assert hub.threadpool.apply(host.send, ["probe.SLEEP", {"ms": 5}]).deliveries[0].state == "delivered"

ticker = gevent.spawn_later(0.001, lambda: None)
while not ticker.dead:
    host.send("SHORT")

with gevent.Timeout(0.05, False):
    host.send("probe.SLEEP")
assert host.close(0) == 1
assert reader.get().count("DOUBLE") == 100
assert gevent.wait()
print("done")
"""


def run(code):
    done = subprocess.run([sys.executable, "-W", "ignore", "-c", code], capture_output=True, text=True, timeout=120)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(
    "start",
    [PATCH + OPEN, "import wasmcast\n" + PATCH + OPEN, OPEN + PATCH, PATCH.replace("()", "(thread=False)") + OPEN],
    ids=["patched first", "patched after the import", "patched after opening", "threads not patched"],
)
def test_sends_functions_events_and_logs_cooperate_with_the_hub(start):
    assert run(start + PROGRAM) == (0, "done\n")


def test_exiting_without_closing():
    assert run(PATCH + OPEN + "import gevent\ngevent.spawn(host.send, 'probe.SLEEP')\ngevent.sleep(0.05)") == (0, "")


def test_a_signal_handler_can_send_and_close():
    code = """
import gevent, signal

def stop(*_):
    host.post("probe.SLEEP", {"ms": 50})
    print(host.send("probe.SLEEP", {"ms": 5}).deliveries[0].state, host.close(60))
    raise SystemExit

signal.signal(signal.SIGALRM, stop)
signal.setitimer(signal.ITIMER_REAL, 0.2)
gevent.sleep(60)
"""
    assert run(PATCH + OPEN + code) == (0, "delivered 0\n")


def test_eventlet_is_a_clear_error():
    status, output = run("import eventlet; eventlet.monkey_patch()\n" + OPEN)
    assert status == 1 and "cannot use wasmcast after eventlet has patched threads" in output
