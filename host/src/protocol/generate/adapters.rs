//! Every place where a binding differs from the protocol. Most are released, so they must stay.
//!
//! Types are named as in Rust, and fields by their JSON keys. A new operation or field usually needs no entry here.

use super::model::Direction::{self, In, Out};
use super::model::{Definition, Field, Type};
use crate::protocol::params::SENDER;

/// Operations that make no sense in a binding.
pub(super) const SOCKET_ONLY: [&str; 2] = ["record", "shutdown"];

/// Operations whose public method is written by hand, since it converts its arguments or keeps state.
pub(super) const WRAPPED_BY_HAND: [&str; 14] = [
    "send",
    "explain",
    "peek",
    "remove-sticky",
    "register",
    "unregister",
    "install",
    "set-policy",
    "subscribe",
    "next-event",
    "unsubscribe",
    "open",
    "close",
    "test",
];

/// Parameters that a binding always sets to true.
pub(super) const ALWAYS_TRUE: [(&str, &str); 1] = [("GrantParams", "strict")];

/// Types that a caller gets in the same form in which it gives them.
pub(super) const SAME_BOTH_WAYS: [&str; 1] = ["Filter"];

/// Types that are plain text in both bindings. A later release may add words to the enums among them.
const PLAIN_TEXT: [&str; 6] = ["Refusal", "Skip", "Failure", "Flag", "Origin", "Span"];

/// Fields that a binding takes as arguments of their own, or does not show.
const LEFT_OUT: [(&str, &str); 4] =
    [("SendParams", "action"), ("SendParams", "awaited"), ("IdentitySpec", "action"), ("DeliveryParams", "name")];

const NAMES: [(&str, Direction, &str); 8] = [
    ("SendParams", In, "SendOptions"),
    ("IdentitySpec", In, "Identity"),
    ("ReportJson", Out, "Report"),
    ("DeliveryJson", Out, "DeliveryReport"),
    ("DeliveryParams", Out, "Delivery"),
    ("EventJson", Out, "Event"),
    ("PackageInfo", Out, "Package"),
    ("CallbackCrash", Out, "Crash"),
];

pub(super) struct Language {
    text: &'static str,
    /// Types that have another name in this language.
    names: &'static [(&'static str, Direction, &'static str)],
    /// Types that this language writes out, in place of a definition.
    spellings: &'static [(&'static str, Direction, &'static str)],
    /// Fields that have another type in this language. An empty type leaves the field out.
    field_types: &'static [(&'static str, &'static str, &'static str)],
    /// The unit of a `timeout`, which the protocol writes as text.
    time_unit: &'static str,
    /// Members that a type has only in this language.
    extra_members: &'static [(&'static str, &'static str)],
}

pub(super) const PYTHON: Language = Language {
    text: "str",
    time_unit: "seconds",
    names: &[("ResultSpec", In, "InitialResult"), ("FinalResult", Out, "Result")],
    spellings: &[
        ("Extras", In, "Extras"),
        ("Extras", Out, "dict[str, Any]"),
        ("Users", In, "Users"),
        ("Users", Out, "Users"),
        ("Bytes", In, "bytes"),
        ("Authority", In, "Mapping[str, str | int]"),
        ("Pattern", In, "Mapping[str, str]"),
        ("ResultSpec", Out, "Result"),
    ],
    field_types: &[
        ("SendParams", "extras", ""),
        ("SendParams", "timeout", "float"),
        ("ResultSpec", "extras", "Extras"),
        ("Edit", "data", "str | None"),
        ("DeliveryJson", "why", "str | None"),
        // `dataclasses.asdict` cannot convert the native class.
        ("Dump", "history", "list[dict[str, Any]]"),
    ],
    extra_members: &[(
        "DeliveryParams",
        "\n    def abort(self) -> None:\n        \"\"\"Vetoes an ordered broadcast.\"\"\"\n        self.result.aborted = True\n",
    )],
};

pub(super) const TYPESCRIPT: Language = Language {
    text: "string",
    time_unit: "milliseconds",
    names: &[("OpenParams", In, "HostOptions"), ("ResultSpec", Out, "Result")],
    spellings: &[
        ("Extras", In, "Extras"),
        ("Extras", Out, "Extras"),
        ("Users", In, "Users"),
        ("Users", Out, "Users"),
        ("Bytes", In, "Uint8Array"),
        ("Pattern", In, "Record<string, string>"),
        ("ResultSpec", In, "Partial<Result>"),
    ],
    field_types: &[
        ("SendParams", "extras", "object"),
        ("SendParams", "timeout", "number"),
        ("ResultSpec", "extras", "Extras"),
        ("Edit", "data", "string | null"),
        ("OpenParams", "manifests", "Path | Path[]"),
        ("OpenParams", "policy", "Path"),
        ("OpenParams", "state", "Path"),
        ("OpenParams", "cache", "Path"),
    ],
    extra_members: &[(
        "DeliveryParams",
        "  /** Fires if the call is ended first, as at the policy's deadline. A sender's `timeout` does not end it. */
  signal: AbortSignal;
  /** Vetoes an ordered broadcast. */
  abort(): void;
",
    )],
};

/// Input fields that TypeScript requires, although the protocol does not.
pub(super) const REQUIRED_IN_TYPESCRIPT: [(&str, &str); 1] = [("Filter", "actions")];

/// Types that reach JavaScript as arrays. See `ReportJson::into_rows`.
pub(super) const ROWS: [&str; 3] = ["ReportJson", "DeliveryJson", "FinalResult"];

/// Python's classes that are written in Rust. They give times in seconds, without the suffix `_us`.
pub(super) const NATIVE_CLASSES: [&str; 2] = ["ReportJson", "DeliveryJson"];

/// Results that are dicts in Python, where the others are dataclasses. A native class cannot build a dataclass.
pub(super) const DICTS: [&str; 3] = ["Why", "LogLine", "CallbackCrash"];

/// A released Python dataclass, whose fields keep their positions. Later fields are keywords.
pub(super) struct Dataclass {
    pub name: &'static str,
    pub base: Option<&'static str>,
    pub required: &'static str,
    pub with_defaults: &'static str,
    /// Users can build it themselves, so later fields need defaults.
    pub is_exported: bool,
}

const fn dataclass(name: &'static str, required: &'static str, with_defaults: &'static str) -> Dataclass {
    Dataclass { name, base: None, required, with_defaults, is_exported: true }
}

pub(super) const DATACLASSES: [Dataclass; 9] = [
    dataclass("FinalResult", "", "code data extras aborted cancelled"),
    dataclass("Intent", "action extras data type categories package component flags", ""),
    Dataclass { base: Some("Intent"), ..dataclass("DeliveryParams", "id sender user ordered replay result", "") },
    dataclass(
        "EventJson",
        "kind",
        "action broadcast sender receiver process state reason message level rule file lost",
    ),
    dataclass("PackageInfo", "name version signer system stopped suspended receivers disabled permissions", ""),
    dataclass("Explanation", "rejected why deliveries missed", ""),
    Dataclass { is_exported: false, ..dataclass("Planned", "receiver reason why", "") },
    Dataclass { is_exported: false, ..dataclass("Unlisted", "receiver reason why", "") },
    dataclass("ScenarioOutcome", "name file failure", ""),
];

impl Language {
    fn other_name(&self, name: &str, direction: Direction) -> Option<&'static str> {
        NAMES.iter().chain(self.names).find(|entry| (entry.0, entry.1) == (name, direction)).map(|entry| entry.2)
    }

    pub(super) fn renames(&self, name: &str, direction: Direction) -> bool {
        self.other_name(name, direction).is_some()
    }

    pub(super) fn name<'a>(&self, definition: &'a Definition) -> &'a str {
        self.other_name(&definition.name, definition.direction).unwrap_or(&definition.name)
    }

    pub(super) fn spelling(&self, name: &str, direction: Direction) -> Option<&'static str> {
        let own = self.spellings.iter().find(|entry| (entry.0, entry.1) == (name, direction)).map(|entry| entry.2);
        own.or(PLAIN_TEXT.contains(&name).then_some(self.text))
    }

    pub(super) fn field_type(&self, owner: &str, key: &str) -> Option<&'static str> {
        self.field_types.iter().find(|entry| (entry.0, entry.1) == (owner, key)).map(|entry| entry.2)
    }

    /// The fields of a definition that this language shows.
    pub(super) fn fields(&self, owner: &Definition) -> Vec<Field> {
        let is_left_out = |key| LEFT_OUT.contains(&(&owner.name, key)) || self.field_type(&owner.name, key) == Some("");
        let mut fields: Vec<_> = owner.fields().iter().filter(|field| !is_left_out(&field.key)).cloned().collect();
        for field in fields.iter_mut().filter(|field| field.kind.members().contains(&Type::Named("Span".into()))) {
            field.doc += &format!(" In {}.", self.time_unit);
        }
        fields
    }

    pub(super) fn extra_members(&self, owner: &str) -> &'static str {
        self.extra_members.iter().find(|entry| entry.0 == owner).map_or("", |entry| entry.1)
    }
}

/// The words of a key or a method, from which each language makes a name in its own style.
pub(super) fn words(key: &str) -> std::str::Split<'_, [char; 2]> {
    if key == SENDER.0 { SENDER.1 } else { key }.split(['-', '_'])
}
