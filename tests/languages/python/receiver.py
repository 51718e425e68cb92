import extras_receiver  # noqa: F401
import wasmcast_guest as guest
from wasmcast_guest import Filter, Intent, Refused, Result


@guest.on_start
def start():
    web = Filter(["OPEN"], schemes=["https"], authorities=[("a.example", None)], paths=[("advanced-glob", "/[0-9]+")])
    guest.register("Web", web, lambda _: guest.unregister("Web"))


def ask(delivery):
    def answered(result):
        delivery.edit_result(code=result.code, data="aborted" if result.aborted else "passed")
        guest.after(0.5, lambda: 1 / 0)()
        guest.after(1, delivery.finish)

    delivery.go_async()
    guest.send_ordered(Intent("VETO", flags=["foreground"]), answered, initial=Result(5))


def refusal_of(request, *arguments):
    try:
        return request(*arguments)
    except Refused as refusal:
        return refusal.reason


def use_store():
    store = guest.store
    store.set("k/text", "é")
    store.set("k/bytes", b"\x00\xff")
    store.set_json("k/json", {"a": [1, None]})
    first = store.list_keys("k/", limit=2)
    last = store.list_keys("k/", after=first.next)
    return {
        "values": [store.get_text("k/text"), store.get("k/bytes"), store.get_json("k/json")["a"][0]],
        "absent": [value is None for value in (store.get("x"), store.get_text("x"), store.get_json("x"), last.next)],
        "pages": [first.keys, last.keys],
        "swaps": [store.compare_and_swap("s", old, new) for old, new in [(None, ""), (None, "a"), ("", None)]],
        "counts": [store.increment("n"), store.increment("n", -3), store.increment("big", 9007199254740993)],
        "refusals": [refusal_of(store.increment, "k/text"), refusal_of(store.get, "")],
        "deleted": [store.delete("k/text"), store.delete("s")],
    }


def explode():
    raise ValueError("on purpose")


@guest.receiver("R")
def receive(delivery):
    match delivery.intent.action:
        case "ECHO":
            delivery.edit_result(extras=delivery.intent.extras)
        case "THROW":
            explode()
        case "ASK":
            ask(delivery)
        case "VETO":
            delivery.abort()
        case "STICK":
            guest.send(Intent("LEVEL", {"n": 7}), sticky=True)
            delivery.edit_result(extras=guest.peek("LEVEL").extras)
        case "UNSTICK":
            guest.remove_sticky(Intent("LEVEL"))
        case "FORGE":
            try:
                guest.send(Intent("A"), user="all")
            except Refused as refusal:
                delivery.edit_result(data=refusal.reason)
        case "STORE":
            delivery.edit_result(extras=use_store())
        case "WHO":
            facts = [guest.config("greeting"), delivery.sender, delivery.broadcast_id, *delivery.intent.flags]
            delivery.edit_result(data=" ".join(facts))
