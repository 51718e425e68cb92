"""What the Python and the JavaScript helper must both do with extras: `extras.py PACKAGE`, once it is built.

It talks to a live host, since a scenario's TOML has no null and no integer from 2^63.
"""

import json
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from typing import Any, ClassVar

Json = dict[str, Any]

PACKAGE = Path(sys.argv[1])
IS_JS = (PACKAGE / "receiver.js").exists()
POLICY = 'packages.guest.grant = ["wasmcast.permission.BROADCAST_STICKY"]'

NUMBERS = [0, 1, 1.0, -0.0, 0.1, 5e-324, 1e15, 1e18, 1e300, 2**53, 2**53 + 1, -(2**63), 2**63, 2**64 - 1]
SPECIAL = [{"base64": "AP8="}, {"base64": ""}, {"float": "inf"}, {"float": "-inf"}, {"float": "NaN"}]
ESCAPED = [
    *({"base64": f"map:{text}"} for text in ["AP8=", "", "AA==", "word", "map:AP8="]),
    *({"float": f"map:{text}"} for text in ["1", "1.", "-.5E+3", "+iNfinity", "nan", "map:1"]),
]
NEARLY_SPECIAL = [
    *({"base64": text} for text in ["AP8", "AP9=", "AB==", "AP8=\n", "-_-_", "map:?", "====", 1]),
    *({"float": text} for text in ["", ".", " 1", "1\n", "1_0", "0x1", "1e", "\u0661", "\u0131nf", "map:left", None]),
    {"base64": "AP8=", "float": "1"},
    {"base64": {"base64": "AP8="}},
]
LISTS = [[], ["a"], [1], [1.0], [True, False], [1, "a"], [2**53 + 1, 0.5], [2**63, 0.5], [2**63], [[1.0], [1]], [None]]
OTHERS = [None, True, {}, '\0"\\\u2028é😀', {"__proto__": {"a": 1}, "constructor": 1.0, "toJSON": 1, "": 2, "é": 3}]
VALUES = [*NUMBERS, *SPECIAL, *ESCAPED, *NEARLY_SPECIAL, *LISTS, *OTHERS]
TOP_LEVEL = {f"v{index}": value for index, value in enumerate(VALUES)}
EVERYTHING = {**TOP_LEVEL, "list": VALUES, "map": TOP_LEVEL, "__proto__": {"polluted": True}}

PAYLOAD = {"a": {"b": {"c": [1, None]}, "none": None, "big": 2**63}, "a.hidden": 1, "x.y": 2, "n": 3, "l": [{"k": 1}]}
PICKED = {
    **{"a.b.c": [1, None], "a.b": {"c": [1, None]}, "a.none": None, "a.big": 2**63, "x.y": 2, "n": 3},
    **dict.fromkeys(["a.hidden", "n.m", "l.0", "l.length", "a.constructor", "toString"], "missing"),
}

# Each case has a filter's conditions, a sticky broadcast's extras, and the answer. A guest turns the digits under
# `integers` into the condition or the extra `n.n`, because Node.js 20 would round them on their way to the mock host.
FILTER_CASES: list[tuple[Json, Json, str]] = [
    ({}, {"a": 1}, "match"),
    ({"a": ["x", "y"], "r.p": False}, {"a": "y", "r": {"p": False}}, "match"),
    ({"a": ["x", "y"], "r.p": False}, {"a": "y", "r": {"p": True}}, "miss"),
    ({"r": {"p": False}}, {"r": {"p": False}}, "match"),
    ({"r": {"p": False}}, {"r.p": False}, "match"),
    ({"r": {"p": False}}, {"r.p": False, "r": None}, "miss"),
    ({"r": {"p": 1}, "r.p": 2}, {"r": {"p": 1}}, "match"),
    ({"a": False}, {}, "miss"),
    ({"a": False}, {"a": 0}, "miss"),
    ({"a": 1}, {"a": True}, "miss"),
    ({"a": 1}, {"a": 1.0}, "match"),
    ({"a": 0}, {"a": -0.0}, "match"),
    ({"a": 1}, {"a": "1"}, "miss"),
    ({"a": [0.5, "x", True]}, {"a": 0.5}, "match"),
    ({"a": ["x"]}, {"a": ["x"]}, "miss"),
    ({"a.0": "x"}, {"a": ["x"]}, "miss"),
    ({"a.length": 1}, {"a": "x"}, "miss"),
    ({"a": {"float": "inf"}}, {"a": {"float": "inf"}}, "match"),
    ({"a": {"float": "map:1"}}, {"a": {"float": "map:1"}}, "match"),
    ({"a": "12345678901234567890"}, {"a": "12345678901234567890"}, "match"),
    ({}, {"integers": {"wanted": str(2**64 - 1), "given": str(2**64 - 1)}}, "match"),
    ({}, {"integers": {"wanted": str(2**53 + 1), "given": str(2**53)}}, "miss"),
    ({}, {"integers": {"wanted": str(2**60)}, "n": {"n": 2.0**60}}, "match"),
    ({"a" * 1024: 1}, {}, "miss"),
    ({"é" * 512: {"b": 1}}, {}, "invalid-filter"),
    ({"a": []}, {}, "invalid-filter"),
    ({"a": {}}, {}, "invalid-filter"),
    *(({"a": bad}, {}, "invalid-filter") for bad in [None, [[1]], [{"b": 1}], {"float": "NaN"}, {"base64": "AP8="}]),
]


class Extras(unittest.TestCase):
    host: ClassVar["subprocess.Popen[str]"]
    maxDiff = None

    @classmethod
    def setUpClass(cls) -> None:
        policy = Path(cls.enterClassContext(tempfile.TemporaryDirectory()), "policy.toml")
        policy.write_text(POLICY)
        command = ["wasmcast", "serve", "--stdio", "--manifests", str(PACKAGE), "--policy", str(policy)]
        host = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8")
        cls.host = cls.enterClassContext(host)

    def post(self, action: str, extras: Json | None = None, **options: object) -> None:
        params = {"action": action, "ordered": True, "extras": extras or {}, **options}
        request = {"jsonrpc": "2.0", "id": 1, "method": "send", "params": params}
        print(json.dumps(request), file=self.host.stdin, flush=True)

    def report(self) -> Any:
        assert self.host.stdout
        answer = json.loads(self.host.stdout.readline())
        self.assertNotIn("error", answer)
        [delivery] = answer["result"]["deliveries"]
        self.assertEqual(delivery["state"], "delivered", delivery)
        return answer["result"]

    def send(self, action: str, extras: Json | None = None, **options: object) -> Any:
        self.post(action, extras, **options)
        return self.report()["result"]

    def assert_same(self, actual: object, expected: object) -> None:
        """Unlike `==`, this tells 1 from 1.0 and from True."""
        self.assertEqual(*(json.dumps(value, indent=1, sort_keys=True) for value in (actual, expected)))

    def test_an_echo_changes_nothing(self) -> None:
        self.assert_same(self.send("COPY", EVERYTHING)["extras"], EVERYTHING)

    def test_each_value_survives_alone(self) -> None:
        # The helpers take a faster way through JSON that holds nothing unusual.
        for value in VALUES:
            for extras in {"in": {"it": value}}, {"base64": value}:
                self.assert_same(self.send("COPY", extras)["extras"], extras)

    def test_the_deepest_extra_survives(self) -> None:
        extras = {"deep": json.loads('{"a":[' * 32 + '{"base64":"AP8="}' + "]}" * 32)}
        self.assert_same(self.send("COPY", extras)["extras"], extras)

    def test_a_long_text_survives_within_the_default_memory(self) -> None:
        # JavaScript writes it in slices, and the first one ends within a surrogate pair.
        extras = {"in": {"it": "a" + "😀" * 10_000 + "a" * 760_000}}
        self.assertTrue(self.send("COPY", extras)["extras"] == extras)

    def test_a_guest_sends_anything_and_gets_it_back(self) -> None:
        self.assert_same(self.send("RELAY", EVERYTHING)["extras"], {**EVERYTHING, "initial": [None]})

    def test_extras_arrive_as_native_values(self) -> None:
        items = [{"base64": "AP8="}, {"float": "-inf"}, {"base64": "map:AP8="}, {"float": "map:1"}, [], 2**63, None]
        self.assertEqual(self.send("DESCRIBE", {"items": items})["data"], "bytes float map map list int null")

    def test_native_values_are_written_for_the_host(self) -> None:
        nested = [SPECIAL[0], *SPECIAL[2:], 2**64 - 1, 1, 1e18, None, {"n": 1}, {"n": 1}]
        lookalikes = [{"base64": "map:AP8="}, {"float": "map:1.5"}, {"float": "map:map:inf"}, {"float": "left"}]
        expected = {"nested": nested, "lookalikes": lookalikes, "ints": [1, 2], "floats": [1.0, 2.5, 2.0**70]}
        self.assert_same(self.send("LITERAL")["extras"], expected)

    def test_untouched_extras_of_a_result_keep_their_kinds(self) -> None:
        edits: list[Json] = [{}, {"map": "now plain", "v0": {"now": "structured"}, "v1": 7, "new": 1}]
        for action in "EDIT", "REWRITE":
            for edit in edits:
                result = self.send(action, edit, initial={"extras": EVERYTHING})
                self.assert_same([result["code"], result["extras"]], [1, EVERYTHING | edit])

    def test_a_path_finds_an_extra(self) -> None:
        self.assert_same(self.send("PICK", {**PAYLOAD, "paths": " ".join(PICKED)})["extras"], PICKED)

    def test_a_kept_intent_is_whole_in_a_later_call(self) -> None:
        self.send("KEEP", PAYLOAD)
        recalled = self.send("RECALL", {"a": {"b": "of the later call"}, "paths": " ".join(PICKED)})
        self.assert_same(recalled["extras"], {"picked": PICKED, "whole": PAYLOAD})

    def test_a_path_costs_much_less_than_decoding(self) -> None:
        rest = [{"id": index, "name": f"item {index}", "tags": [None, True]} for index in range(4000)]
        extras = {"a": {"b": 1}, "paths": "a.b", "items": [None], "rest": rest}
        fuel = {}
        for action in "PICK", "DESCRIBE", "PICK":
            self.post(action, extras)
            fuel[action] = self.report()["deliveries"][0]["fuel"]
        self.assertLess(fuel["PICK"] * 5, fuel["DESCRIBE"], fuel)

    def test_filters_test_extras_and_stickies_are_whole(self) -> None:
        wanted = {"action": "reopened", "repo": {"private": False, "key": {"base64": "AP8="}}, "float": "1"}
        self.assert_same(self.send("SHELVE", wanted)["extras"]["found"], [wanted, wanted])
        for change in {"action": "closed"}, {"repo": {"private": True}}:
            self.assertEqual(self.send("SHELVE", wanted | change)["extras"]["found"], [None, None])

    def test_the_mock_host_matches_extras_as_the_host_does(self) -> None:
        cases = [{"wanted": wanted, **extras} for wanted, extras, _ in FILTER_CASES]
        expected = [answer for *_, answer in FILTER_CASES]
        self.assertEqual([self.send("MATCH", case)["data"] for case in cases], expected)
        command = ["node", "on-mock-host.js"] if IS_JS else [sys.executable, "on_mock_host.py"]
        answers = subprocess.check_output(command, input="\n".join(map(json.dumps, cases)), cwd=PACKAGE, text=True)
        self.assertEqual(answers.splitlines(), expected)

    def test_a_send_can_exclude_packages_and_be_sticky(self) -> None:
        held = "wasmcast.permission.BROADCAST_STICKY"
        cases: list[tuple[Json, bool]] = [
            ({"exclude_packages": ["other"], "exclude_permissions": ["other"], "require": [held]}, True),
            ({"exclude_packages": ["other", "guest"]}, False),
            ({"exclude_packages": "guest"}, False),
            ({"exclude_permissions": [held]}, False),
            ({"sticky": True}, True),
        ]
        for options, reached in cases:
            expected = {"reached": reached, "kept": "sticky" in options}
            self.assertEqual(self.send("RESTRICT", options)["extras"], expected, options)

    def test_what_cannot_be_sent_is_named_by_its_path(self) -> None:
        messages = {
            "set": "extras['x'][1] is of type set",
            "date": "extras['x']['when'] is of type date",
            "cycle": "extras['x'][0]['again'] contains itself",
            "key": "extras['x']['in'] has the key",
            "huge": "extras['x'][0] is an integer that does not fit",
            "deep": "extras['x'] nests over 64 deep",
        }
        if IS_JS:
            messages["undefined"] = "extras['x']['u'] is of type undefined"
        else:
            messages["surrogate"] = "extras['x']['s'] has a lone surrogate"
            messages["plain-surrogate"] = "extras['x'] has a lone surrogate"
        for which, message in messages.items():
            self.assertIn(message, str(self.send("BAD", {"which": which})["data"]).lower().replace('"', "'"))

    @unittest.skipUnless(IS_JS, "Python raises an error")
    def test_a_lone_surrogate_is_replaced(self) -> None:
        self.assertEqual(self.send("BAD", {"which": "plain-surrogate"})["extras"], {"x": "\ufffd"})
        self.assertEqual(self.send("BAD", {"which": "surrogate"})["extras"], {"x": {"s": "\ufffd"}})

    def test_a_guest_knows_its_process(self) -> None:
        self.assertEqual(self.send("MAIN")["extras"], {"name": None, "instance": 0})
        seen: set[tuple[str, int]] = set()
        # On a busy machine, the first instance can serve a whole round before the second has started.
        for _ in range(20):
            for _ in range(6):
                self.post("POOL")
            answers = [self.report()["result"]["extras"] for _ in range(6)]
            seen |= {(answer["name"], answer["instance"]) for answer in answers}
            if len(seen) > 1:
                break
        self.assertEqual(seen, {("Pool", 0), ("Pool", 1)})


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
