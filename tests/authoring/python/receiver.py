import asyncio
import importlib
import logging
import random
import tempfile
import urllib.error
import urllib.request
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import wasmcast_guest as guest
from wasmcast_guest import Intent

released = asyncio.Event()
dice = random.Random()


def explode(*_):
    raise ValueError("on purpose")


async def nap(delivery):
    await asyncio.gather(asyncio.sleep(0.4), asyncio.sleep(1))
    delivery.edit_result(data="rested")
    delivery.abort()


async def ask(delivery):
    result = await asyncio.wait_for(guest.send_ordered(Intent("answer")), 5)
    delivery.edit_result(data=f"{result.code} {str(result.aborted).lower()}")


def answer(delivery):
    delivery.edit_result(code=42)
    delivery.abort()


async def wait(delivery):
    await released.wait()
    delivery.edit_result(data="released")


def release(_):
    released.set()


async def fail_late(_):
    print("before")
    await asyncio.sleep(0.01)
    print("after")
    explode()


async def leave_failure(_):
    async def check():
        explode()

    asyncio.create_task(check())


def veto_late(delivery):
    guest.after(0.01, delivery.abort)


def fail_in_timer(_):
    guest.after(0.01, explode)


def fail_in_result(_):
    guest.send_ordered(Intent("answer"), explode)


async def post(delivery):
    import requests

    options = {"json": {"n": [1]}, "headers": {"X-Token": "t"}}
    response = await asyncio.to_thread(requests.post, "https://api.example/old", **options)
    delivery.edit_result(code=response.status_code, data=response.json()["id"])


def retry(delivery):
    import requests
    from urllib3 import Retry

    session = requests.Session()
    session.mount("https://", requests.adapters.HTTPAdapter(max_retries=Retry(2, status_forcelist=[503])))
    delivery.edit_result(code=session.get("https://api.example/").status_code)


def forget(delivery):
    nap(delivery)


def denied(delivery):
    try:
        urllib.request.urlopen("https://other.example/")
    except urllib.error.URLError as error:
        delivery.edit_result(data=error.reason.reason)


def causes(_):
    try:
        explode()
    except ValueError as error:
        raise RuntimeError("outer") from error


def levels(_):
    logging.basicConfig(level=logging.DEBUG, format="%(message)s")
    logging.debug("one")
    logging.info("two")
    logging.error("three")


def chance(delivery):
    delivery.edit_result(data=f"{dice.random()}")


def library(delivery):
    from later import ANSWER

    noon = datetime.strptime("2024-07-01 12:00", "%Y-%m-%d %H:%M").replace(tzinfo=ZoneInfo("UTC"))
    assert noon.astimezone(ZoneInfo("Europe/Paris")).hour == 14
    assert b"\x80".decode("cp1252") + b"\xef\xbb\xbfa".decode("utf-8-sig") + b"\x82\xa0".decode("shift_jis") == "€aあ"
    assert importlib.import_module("fractions").Fraction(ANSWER, 84) == 0.5
    assert asyncio.run(asyncio.sleep(0, "done")) == "done"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "note").write_text("kept")
        assert Path(folder, "note").read_text() == "kept"
    assert [file.name for file in (Path(__file__).parent / "data").glob("*.txt")] == ["words.txt"]
    with open("data/words.txt") as words:
        delivery.edit_result(data=words.read().strip())


guest.receiver("R")(lambda delivery: globals()[delivery.intent.action](delivery))
