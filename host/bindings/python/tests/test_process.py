"""Tests of interpreter exit, forks and signals. Each program runs in its own interpreter."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

START = "import wasmcast\nhost = wasmcast.Host('tests/packages')\n"
BUSY = """
import asyncio, logging, threading, time

# The log would show the pending tasks and the deliveries that are cut short, which are intended here.
logging.disable()

def forever(action):
    while True:
        try:
            host.send(action, {"ms": 1}).result
        except wasmcast.Refused:
            pass

host.register("CALL", lambda _: host.send("probe.OK"))
host.register("STUCK", lambda _: time.sleep(60))
host.post("STUCK")
host.post("probe.SPIN", component="probe/Apart")
for action in ["probe.OK", "probe.SLEEP", "CALL"]:
    threading.Thread(target=forever, args=[action], daemon=True).start()

async def main():
    global other
    other = await wasmcast.AsyncHost("tests/packages")
    other.register("CALL", lambda _: asyncio.sleep(60))
    for action in ["probe.SLEEP", "CALL"]:
        asyncio.ensure_future(other.send(action))
    await asyncio.sleep(0.01)

asyncio.run(main())
"""


def run(code, **environment):
    command = [sys.executable, "-W", "ignore", "-c", START + code]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, env=os.environ | environment)
    return done.returncode, done.stdout + done.stderr


def test_exiting_with_pending_calls_and_without_closing(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(lambda _: run(BUSY, TMPDIR=str(tmp_path)), range(100))) == {(0, "")}


def test_a_fork_is_a_clear_error():
    code = """
import os, sys
if os.fork() == 0:
    for attempt in [lambda: host.send("probe.OK"), lambda: host.register("A", print), wasmcast.Host]:
        try:
            attempt()
        except wasmcast.Error as error:
            print("forked" in str(error))
    sys.exit()
print(os.wait()[1], host.send("probe.STORE", {"op": "get", "key": "a"}).deliveries[0].state)
"""
    assert run(code) == (0, "True\nTrue\nTrue\n0 delivered\n")


def test_ctrl_c_interrupts_a_send():
    code = """
import signal
# A shell's background job starts with SIGINT ignored, so restore the handler.
signal.signal(signal.SIGINT, signal.default_int_handler)
host.register("probe.SLEEP", lambda _: print("waiting", flush=True))
with host:
    host.send("probe.SLEEP")
"""
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", START + code], stdout=pipe, stderr=pipe, text=True) as program:
        program.stdout.readline()
        program.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in program.communicate(timeout=30)[1]


def test_closing_while_holding_a_log_handlers_lock_does_not_hang():
    # A signal handler holds that lock if the signal arrives while the main thread logs.
    code = """
import logging, os, threading
handler, has_line = logging.FileHandler(os.devnull), threading.Event()
handler.addFilter(lambda _: has_line.set() or True)
logging.getLogger().addHandler(handler)
with handler.lock:
    host.post("probe.PANIC")
    has_line.wait()
    host.close()
"""
    assert run(code) == (0, "")


def test_a_subscription_that_outlives_its_host_prints_nothing_at_exit():
    assert run("events = host.events()\nhost.close()") == (0, "")


def test_exiting_while_threads_convert_values_and_run_finalisers():
    code = """
import collections, gc, logging, threading, time

logging.getLogger("wasmcast").addHandler(logging.NullHandler())

class Slow(list):
    def __iter__(self):
        time.sleep(0.001)
        return super().__iter__()

class Garbage:
    def __init__(self):
        self.cycle = self

    def __del__(self):
        time.sleep(0.001)
        Garbage()

def forever(extras):
    while True:
        try:
            report = host.send("probe.ECHO", extras, ordered=True)
            report.to_dict(), report.result
        except wasmcast.Refused:
            pass

Garbage()
gc.set_threshold(10)
for extras in [collections.UserDict(a=collections.UserDict(b=1)), {"a": Slow([1])}, {"a": [{}] * 50}]:
    threading.Thread(target=forever, args=[extras], daemon=True).start()
time.sleep(0.2)
"""
    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(run, [code] * 20)) == {(0, "")}


@pytest.mark.skipif(sys.platform != "linux", reason="it counts threads and files in /proc")
def test_a_closed_host_gives_back_its_threads_and_files():
    code = """
import asyncio, logging, os, time

logging.disable()

def used():
    return [len(os.listdir(f"/proc/self/{kind}")) for kind in ("task", "fd")]

def use(host):
    kept.extend([host, host.events(), host.register("A", lambda _: None)])

async def use_async():
    async with wasmcast.AsyncHost("tests/packages") as host:
        use(host)
        await host.send("A")

host.send("probe.OK")
before, kept = used(), []
for _ in range(5):
    with wasmcast.Host("tests/packages", watch=True) as other:
        use(other)
        kept.extend([other.send("A"), other.send("probe.PANIC")])
    asyncio.run(use_async())
    try:
        wasmcast.Host("nowhere")
    except wasmcast.Error as error:
        kept.append(error)
while any(now > then for now, then in zip(used(), before)):
    time.sleep(0.05)
"""
    assert run(code) == (0, "")


def test_warnings_are_printed_without_any_setup_and_the_last_ones_arrive_at_exit():
    status, output = run("host.send('probe.COUNT')\nhost.send('probe.SLEEP', timeout=0.05)")
    assert status == 0 and output.startswith("delivery failed") and "probe: 1" not in output


def test_a_plugins_warnings_are_printed_only_once_logging_is_configured():
    code = "wasmcast.Host('manifests').send('org.example.MAIL_RECEIVED', {'subject': 'You won a free prize'})"
    assert run(code) == (0, "")
    assert (
        "WARNING:wasmcast.guest:org.example.spam-filter: " in run("import logging; logging.basicConfig()\n" + code)[1]
    )


def test_optional_libraries_are_not_imported():
    code = """
import decimal, sys
host.register("A", lambda _: None)
host.send("A", {"a": decimal.Decimal(1)}, ordered=True)
print({"opentelemetry", "pydantic", "gevent"} & set(sys.modules))
"""
    assert run(code) == (0, "set()\n")


@pytest.mark.parametrize("before", ["", "faulthandler.enable()"])
def test_a_trap_fails_only_its_delivery_whenever_faulthandler_is_switched(before):
    code = f"""
import faulthandler, logging, wasmcast
logging.disable()
{before}
host = wasmcast.Host("tests/packages/probe.toml", policy_text="limits.crashes = 100")
for switch in [faulthandler.enable, faulthandler.disable] * 10:
    switch()
    assert host.send("probe.RECURSE").deliveries[0].reason == "trap"
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120, check=False)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("is_enabled", [True, False])
def test_the_applications_own_crash_still_reaches_faulthandler(is_enabled):
    code = f"""
import ctypes, faulthandler, resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
faulthandler.enable()
host.send("probe.OK")
{"" if is_enabled else "faulthandler.disable()"}
ctypes.string_at(0)
"""
    command = [sys.executable, "-c", START + code]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (done.returncode, "Fatal Python error" in done.stderr) == (-signal.SIGSEGV, is_enabled)
