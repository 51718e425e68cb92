"""Tests of the ordinary values that extras, results and times accept."""

import enum
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from uuid import UUID

import pydantic
import pydantic.v1
import pytest
import wasmcast


class Colour(enum.Enum):
    RED = "red"
    MIXED = (1, Decimal("0.10"))


@dataclass
class Order:
    due: date
    lines: list = field(default_factory=list)


def echo(host, extras):
    return host.send("probe.ECHO", extras, ordered=True).result.extras


CONVERSIONS = [
    (datetime(2024, 5, 1, 9, 30, 0, 1, timezone(timedelta(hours=2))), "2024-05-01T09:30:00.000001+02:00"),
    (datetime(2024, 5, 1), "2024-05-01T00:00:00"),
    (date(2024, 5, 1), "2024-05-01"),
    (time(9, 30), "09:30:00"),
    (Decimal("12345678901234567890.123456789012345678900"), "12345678901234567890.123456789012345678900"),
    (UUID(int=1), "00000000-0000-0000-0000-000000000001"),
    (Colour.RED, "red"),
    (Colour.MIXED, [1, "0.10"]),
    (enum.IntFlag("Mode", "READ WRITE")(3), 3),
    (Order(date(2024, 5, 1), [b"\xff", 2**64 - 1]), {"due": "2024-05-01", "lines": [b"\xff", 2**64 - 1]}),
]


@pytest.mark.parametrize("value, plain", CONVERSIONS)
def test_a_value_converts_wherever_extras_are_accepted(host, value, plain):
    host.register("SET", lambda delivery: delivery.result.extras.update(v=value))
    host.post("KEPT", {"v": value}, sticky=True)
    assert [
        echo(host, {"v": value}),
        host.send("SET", ordered=True).result.extras,
        host.send("NOBODY", ordered=True, initial={"extras": {"v": value}}).result.extras,
        host.peek("KEPT").extras,
    ] == [{"v": plain}] * 4
    assert host.explain("probe.OK", {"v": value}).deliveries


@pytest.mark.parametrize("version", [pydantic, pydantic.v1])
def test_a_pydantic_model_is_the_extras(host, version):
    class Line(version.BaseModel):
        price: Decimal
        colour: Colour

    class Invoice(version.BaseModel):
        due: date
        lines: list[Line]
        scan: bytes
        limit: float
        link: version.AnyUrl
        tags: set[str]
        internal: str = version.Field("hidden", exclude=True)

    class Login(version.BaseModel):
        password: version.SecretStr

    plain = {
        "due": "2024-05-01",
        "lines": [{"price": "0.10", "colour": "red"}],
        "scan": b"\xff",
        "limit": float("inf"),
        "link": "https://example.org/a",
        "tags": ["a"],
    }
    assert echo(host, Invoice(**plain)) == plain
    with pytest.raises(TypeError, match=r'extras\["login"\]\["password"\] is a secret'):
        host.send("A", {"login": Login(password="x")})


def test_a_result_may_be_a_dataclass(host):
    host.register("SET", lambda delivery: setattr(delivery.result, "extras", Order(date.min)))
    assert host.send("SET", ordered=True).result.extras == {"due": "0001-01-01", "lines": []}


def test_an_error_names_the_path(host):
    cycle = Order(date.min)
    cycle.lines.append(cycle)
    for error, message, extras in [
        (TypeError, r'extras\["o"\]\["lines"\]\[1\] is of type object, but', {"o": Order(date.min, [1, object()])}),
        (TypeError, r'extras\["t"\] is of type timedelta.*total_seconds', {"t": timedelta(1)}),
        (TypeError, r'extras\["c"\] is of type type', {"c": Order}),
        (TypeError, "extras must be a dict, a dataclass or a pydantic model, not Decimal", Decimal(1)),
        (ValueError, "contain themselves", cycle),
    ]:
        with pytest.raises(error, match=message):
            host.send("A", extras)


def test_a_result_that_cannot_be_converted_fails_its_delivery_with_the_cause(host):
    host.register("A", lambda delivery: setattr(delivery.result, "data", "\ud83c"))
    [delivery] = host.send("A", ordered=True).deliveries
    assert delivery.reason == "trap" and 'result["data"] has a lone surrogate' in delivery.message


def test_a_time_may_be_a_timedelta(host):
    assert host.send("probe.SLEEP", timeout=timedelta(milliseconds=50)).deliveries[0].reason == "expired"
    host.post("probe.SLEEP")
    assert host.close(timedelta(0)) == 1


@pytest.mark.parametrize("bad", [-1, float("nan"), float("inf"), timedelta(seconds=-1)])
def test_a_bad_time_gets_a_plain_message(bad):
    with wasmcast.Host() as host:
        with pytest.raises(ValueError, match="^`timeout` must be a non-negative, finite number of seconds"):
            host.send("A", timeout=bad)
        with pytest.raises(ValueError, match="^`grace` must be a non-negative, finite number of seconds"):
            host.close(bad)
