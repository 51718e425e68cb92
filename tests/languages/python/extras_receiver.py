"""The receivers that ../extras.py drives."""

import copy
import dataclasses
import datetime
import math
import time

import wasmcast_guest as guest
from wasmcast_guest import Filter, Intent, Result

kept = []


def unsendable():
    cycle = []
    cycle.append({"again": cycle})
    deep = []
    for _ in range(64):
        deep = [deep]
    return {
        "set": [0, {1}],
        "date": {"when": datetime.date(2020, 1, 1)},
        "cycle": cycle,
        "key": {"in": {1: 2}},
        "huge": [2**64],
        "deep": deep,
        "surrogate": {"s": "\ud800"},
        "plain-surrogate": "\ud800",
    }


def literal():
    shared = {"n": 1}
    return {
        "nested": [b"\x00\xff", math.inf, -math.inf, math.nan, 2**64 - 1, 1, 1e18, None, shared, shared],
        "lookalikes": [{"base64": "AP8="}, {"float": "1.5"}, {"float": "map:inf"}, {"float": "left"}],
        "ints": (1, 2),
        "floats": [1, 2.5, 2**70],
    }


def pick(intent, paths):
    return {path: intent.at(path, "missing") for path in paths.split()}


def is_plain(intent):
    whole = Intent(**vars(intent))
    return intent == whole == copy.deepcopy(intent) == dataclasses.replace(intent) and type(intent.extras) is dict


def match_filter(extras):
    wanted = Filter(["CASE"], extras=extras.pop("wanted"))
    for key, digits in extras.pop("integers", {}).items():
        (wanted.extras if key == "wanted" else extras)["n"] = {"n": int(digits)}
    guest.send(Intent("CASE", extras), sticky=True)
    try:
        found = [guest.peek(wanted), guest.register("Case", wanted, lambda _: None)]
    except guest.Refused as refusal:
        return refusal.reason
    guest.unregister("Case")
    return " ".join(sorted({"match" if sticky else "miss" for sticky in found}))


@guest.receiver("Extras")
def receive(delivery):
    intent = delivery.intent
    match intent.action:
        case "COPY":
            delivery.edit_result(extras=intent.extras)
        case "RELAY":

            def answered(result):
                delivery.set_result(result)
                delivery.finish()

            delivery.go_async()
            guest.send_ordered(Intent("COPY", intent.extras), answered, initial=Result(extras={"initial": [None]}))
        case "LITERAL":
            delivery.edit_result(extras=literal())
        case "DESCRIBE":
            kinds = {bytes: "bytes", dict: "map", list: "list", float: "float", int: "int", type(None): "null"}
            assert is_plain(intent)
            delivery.edit_result(data=" ".join(kinds[type(item)] for item in intent.extras["items"]))
        case "EDIT":
            delivery.edit_result(extras=intent.extras or None, code=1)
        case "REWRITE":
            delivery.set_result(Result(1, extras=delivery.result().extras | intent.extras))
        case "PICK":
            delivery.edit_result(extras=pick(intent, intent.text("paths")))
        case "KEEP":
            kept.append(intent)
        case "RECALL":
            earlier = kept.pop()
            delivery.edit_result(extras={"picked": pick(earlier, intent.text("paths")), "whole": earlier.extras})
        case "SHELVE":
            guest.send(Intent("SHELF", intent.extras), sticky=True)
            wanted = Filter(["SHELF"], extras={"action": ["opened", "reopened"], "repo.private": False, "float": "1"})
            found = guest.peek(wanted), guest.register("Shelf", wanted, lambda _: None)
            delivery.edit_result(extras={"found": [sticky and sticky.extras for sticky in found]})
        case "MATCH":
            delivery.edit_result(data=match_filter(intent.extras))
        case "RESTRICT":

            def pinged(result):
                delivery.edit_result(extras={"reached": result.code == 1, "kept": guest.peek("PING") is not None})
                guest.remove_sticky(Intent("PING"))
                delivery.finish()

            delivery.go_async()
            guest.send_ordered(Intent("PING"), pinged, **intent.extras)
        case "PING":
            delivery.edit_result(code=1)
        case "BAD":
            try:
                delivery.edit_result(extras={"x": unsendable()[intent.text("which")]})
            except (TypeError, ValueError) as error:
                delivery.edit_result(data=str(error))
        case "MAIN":
            identify(delivery)


def identify(delivery):
    delivery.edit_result(extras={"name": guest.process_name(), "instance": guest.instance()})


@guest.receiver("Pool")
def pool(delivery):
    time.sleep(0.2)
    identify(delivery)
