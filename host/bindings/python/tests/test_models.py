"""Tests of pydantic's dataclasses, serializers and keys."""

import dataclasses
import enum
from datetime import date
from decimal import Decimal
from typing import Any
from uuid import UUID

import pydantic
import pydantic.v1
import pytest

both_versions = pytest.mark.parametrize("version", [pydantic, pydantic.v1])


class Currency(enum.Enum):
    EUR = "eur"


class Size(enum.IntEnum):
    LARGE = 3


def echo(host, extras):
    return host.send("probe.ECHO", extras, ordered=True).result.extras


@both_versions
def test_pydantic_serialises_its_dataclasses(host, version):
    @version.dataclasses.dataclass
    class Payment:
        link: version.HttpUrl
        scan: bytes
        limit: float
        card: str = version.Field(exclude=True, default="4111")

    @dataclasses.dataclass
    class Refund(Payment):
        cause: str = "late"

    plain = {"link": "https://example.org/a", "scan": b"\xff", "limit": float("inf")}
    assert echo(host, Payment(**plain)) == plain
    assert echo(host, {"all": [Payment(**plain)]}) == {"all": [plain]}
    assert echo(host, Refund(Payment(**plain).link, b"\xff", float("inf"))) == {**plain, "cause": "late"}


@both_versions
def test_a_secret_in_a_pydantic_dataclass_is_refused(host, version):
    @version.dataclasses.dataclass
    class Login:
        password: version.SecretStr

    with pytest.raises(TypeError, match=r'extras\["password"\] is a secret'):
        host.send("A", Login("x"))


def test_a_serializer_for_json_applies_only_to_a_json_dump(host):
    @pydantic.dataclasses.dataclass
    class Card:
        number: str

        @pydantic.field_serializer("number")
        def mask(self, number):
            return number[-2:]

    class Payment(pydantic.BaseModel):
        number: str

        @pydantic.field_serializer("number", when_used="json")
        def mask(self, number):
            return number[-2:]

    assert echo(host, Card("4112")) == {"number": "12"}
    assert echo(host, Payment(number="4112")) == {"number": "4112"}
    assert echo(host, Payment(number="4112").model_dump(mode="json")) == {"number": "12"}


@both_versions
@pytest.mark.parametrize(
    ("key", "name"),
    [
        (UUID(int=1), "00000000-0000-0000-0000-000000000001"),
        (7, "7"),
        (2**70, "1180591620717411303424"),
        (True, "true"),
        (1.5, "1.5"),
        (Decimal("0.10"), "0.10"),
        (date(2024, 5, 1), "2024-05-01"),
        (Currency.EUR, "eur"),
        (Size.LARGE, "3"),
    ],
)
def test_a_key_in_a_model_takes_its_json_form(host, version, key, name):
    class Basket(version.BaseModel):
        prices: dict[type(key), Decimal]
        scans: list[dict[type(key), bytes]]

    basket = Basket(prices={key: "0.10"}, scans=[{key: b"\xff"}])
    assert echo(host, basket) == {"prices": {name: "0.10"}, "scans": [{name: b"\xff"}]}


@both_versions
def test_keys_that_would_lose_data_are_refused(host, version):
    class Table(version.BaseModel):
        rows: dict[Any, int]

    for rows, message in [
        ({1: 1, "1": 2}, 'two keys whose JSON form is "1"'),
        ({"eur": 1, Currency.EUR: 2}, 'two keys whose JSON form is "eur"'),
        ({version.SecretStr("x"): 1}, "the key .*, which is a secret"),
        ({object(): 1}, "the key <object"),
    ]:
        with pytest.raises(TypeError, match=rf'extras\["rows"\] has {message}'):
            host.send("A", Table(rows=rows))


def test_a_key_outside_a_model_is_refused_with_the_fix(host):
    with pytest.raises(TypeError, match=r"extras has the key 1, which is not a string; use `str\(key\)`"):
        host.send("A", {1: 1})
    with pytest.raises(TypeError, match=r'extras\["a"\] has the key <Currency.*use its `value`'):
        host.send("A", {"a": {Currency.EUR: 1}})
