//! Every place where a binding differs from the protocol. Most differences are released API, so they must stay.
//!
//! Types are named as in Rust, and fields by their JSON keys. A new operation or field usually needs no entry here.

use super::examples;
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

/// Operations that return reports. Python calls `_native` for these directly, since its reports are native classes.
pub(super) const NATIVE_IN_PYTHON: [&str; 2] = ["send", "history"];

/// Parameters that a binding always sets to true.
pub(super) const ALWAYS_TRUE: [(&str, &str); 1] = [("GrantParams", "strict")];

/// Types that have the same form as an argument and as a result.
pub(super) const SAME_AS_ARGUMENT_AND_RESULT: [&str; 1] = ["Filter"];

/// Types that are plain strings in both bindings. The enums are here because a later release may add variants.
const STRING_TYPES: [&str; 6] = ["Refusal", "Skip", "Failure", "Flag", "Origin", "Span"];

/// Fields that a binding accepts as separate arguments, or does not expose.
const OMITTED_FIELDS: [(&str, &str); 4] =
    [("SendParams", "action"), ("SendParams", "awaited"), ("IdentitySpec", "action"), ("DeliveryParams", "name")];

/// Types that have another name in both bindings.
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

/// The differences that apply to only one binding.
pub(super) struct Language {
    /// The name of the string type.
    text: &'static str,
    /// Types that have another name in this language.
    names: &'static [(&'static str, Direction, &'static str)],
    /// Types that this language writes inline, instead of generating a definition.
    inline_types: &'static [(&'static str, Direction, &'static str)],
    /// Fields that have another type in this language. An empty type omits the field.
    field_types: &'static [(&'static str, &'static str, &'static str)],
    /// The unit of a `timeout`, which the protocol writes as a string.
    time_unit: &'static str,
    /// The exception for each variant of `protocol::Error`.
    exceptions: &'static [(&'static str, &'static str)],
    /// Replacements that adapt a Rust doc comment to this language.
    doc_terms: &'static [(&'static str, &'static str)],
    /// Sentences that are appended to the documentation of fields that behave differently in this language.
    field_notes: &'static [(&'static str, &'static str, &'static str)],
    examples: &'static [(&'static str, &'static str)],
    /// Members that a type has only in this language.
    extra_members: &'static [(&'static str, &'static str)],
}

pub(super) const PYTHON: Language = Language {
    text: "str",
    time_unit: "seconds",
    exceptions: &[("InvalidParams", "ValueError"), ("Refused", "Refused"), ("Unusable", "Error")],
    doc_terms: &[
        ("`true`", "`True`"),
        ("`false`", "`False`"),
        (" null", " `None`"),
        ("Null ", "`None` "),
        ("`from`", "`sender`"),
        ("`fail-closed`", "`fail_closed`"),
    ],
    field_notes: &[
        ("DeliveryJson", "why", "It is one line of text, or `None`. In `to_dict()`, it is a `Why`, with the fix."),
        ("Dump", "history", "Each is a dict, as `Report.to_dict` returns it."),
    ],
    examples: examples::PYTHON,
    names: &[("ResultSpec", In, "InitialResult"), ("FinalResult", Out, "Result")],
    inline_types: &[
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
        r#"
    def abort(self) -> None:
        """Vetoes an ordered broadcast, so that the remaining receivers are skipped once this function returns.

        This has no effect on an unordered broadcast, or on one with the flag `no-abort`.
        """
        self.result.aborted = True
"#,
    )],
};

pub(super) const TYPESCRIPT: Language = Language {
    text: "string",
    time_unit: "milliseconds",
    exceptions: &[("InvalidParams", "TypeError"), ("Refused", "Refused"), ("Unusable", "WasmcastError")],
    doc_terms: &[
        ("`None`", "`null`"),
        ("`from`", "`sender`"),
        ("`fail-closed`", "`failClosed`"),
        (" Defaults to `false`.", "\n@defaultValue `false`"),
    ],
    field_notes: &[],
    examples: examples::TYPESCRIPT,
    names: &[("OpenParams", In, "HostOptions"), ("ResultSpec", Out, "Result")],
    inline_types: &[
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
        "  /**
   * Fires if the host ends the delivery before the function finishes, for example at the policy's deadline. A sender's
   * `timeout` does not fire it.
   */
  signal: AbortSignal;
  /**
   * Vetoes an ordered broadcast, so that the remaining receivers are skipped once this function finishes. This has no
   * effect on an unordered broadcast, or on one with the flag `no-abort`.
   */
  abort(): void;
",
    )],
};

/// Input fields that TypeScript requires, although the protocol does not.
pub(super) const REQUIRED_IN_TYPESCRIPT: [(&str, &str); 1] = [("Filter", "actions")];

/// Types that reach JavaScript as arrays. See `ReportJson::into_rows`.
pub(super) const ROWS: [&str; 3] = ["ReportJson", "DeliveryJson", "FinalResult"];

/// Python's classes that are written in Rust. They also have each time in seconds, without the suffix `_us`.
pub(super) const NATIVE_CLASSES: [&str; 2] = ["ReportJson", "DeliveryJson"];

/// Results that are dicts in Python instead of dataclasses, because a native class cannot build a dataclass.
pub(super) const DICTS: [&str; 3] = ["Why", "LogLine", "CallbackCrash"];

/// A released Python dataclass, whose fields keep their positions. Fields that are added later are keyword-only.
pub(super) struct Dataclass {
    pub name: &'static str,
    pub base: Option<&'static str>,
    pub required: &'static str,
    pub with_defaults: &'static str,
    /// Whether users can construct the class themselves, in which case fields that are added later need defaults.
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

    pub(super) fn inline_type(&self, name: &str, direction: Direction) -> Option<&'static str> {
        let own = self.inline_types.iter().find(|entry| (entry.0, entry.1) == (name, direction)).map(|entry| entry.2);
        own.or(STRING_TYPES.contains(&name).then_some(self.text))
    }

    pub(super) fn field_type(&self, owner: &str, key: &str) -> Option<&'static str> {
        self.field_types.iter().find(|entry| (entry.0, entry.1) == (owner, key)).map(|entry| entry.2)
    }

    /// Returns the fields of a definition that this language exposes, with units and defaults added to their docs.
    pub(super) fn fields(&self, owner: &Definition) -> Vec<Field> {
        let is_omitted =
            |key| OMITTED_FIELDS.contains(&(&owner.name, key)) || self.field_type(&owner.name, key) == Some("");
        let mut fields: Vec<_> = owner.fields().iter().filter(|field| !is_omitted(&field.key)).cloned().collect();
        for field in &mut fields {
            if field.kind.members().contains(&Type::Named("Span".into())) {
                field.doc += &format!(" In {}.", self.time_unit);
            } else if owner.direction == In && field.kind == Type::Bool && !field.doc.to_lowercase().contains("default")
            {
                field.doc += " Defaults to `false`.";
            }
            if let Some((.., note)) = self.field_notes.iter().find(|it| (it.0, it.1) == (&owner.name, &field.key)) {
                field.doc += &format!(" {note}");
            }
        }
        fields
    }

    /// Returns the exception that this language raises for a variant of `protocol::Error`.
    pub(super) fn exception(&self, variant: &str) -> &'static str {
        let entry = self.exceptions.iter().find(|entry| entry.0 == variant);
        entry.unwrap_or_else(|| panic!("an operation documents the unknown error `{variant}`")).1
    }

    /// Replaces Rust's and JSON's terms in a doc comment with this language's own.
    pub(super) fn adapt_doc(&self, doc: &str) -> String {
        self.doc_terms.iter().fold(doc.into(), |doc: String, (term, own)| doc.replace(term, own))
    }

    /// Returns a type's documentation, followed by its example if it has one.
    pub(super) fn type_doc(&self, definition: &Definition) -> String {
        let example = self.examples.iter().find(|entry| entry.0 == definition.name).map_or("", |entry| entry.1);
        super::docs::join_sections(&[&definition.doc, example])
    }

    pub(super) fn extra_members(&self, owner: &str) -> &'static str {
        self.extra_members.iter().find(|entry| entry.0 == owner).map_or("", |entry| entry.1)
    }
}

/// Splits a key or a method name into words, which each language joins in its own style.
pub(super) fn words(key: &str) -> std::str::Split<'_, [char; 2]> {
    if key == SENDER.0 { SENDER.1 } else { key }.split(['-', '_'])
}
