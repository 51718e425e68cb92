//! Writes the Python package's generated modules.

use super::NOTICE;
use super::adapters::{ALWAYS_TRUE, DATACLASSES, DICTS, NATIVE_CLASSES, NATIVE_IN_PYTHON, PYTHON, words};
use super::docs::{fits_one_line, join_sections, wrap};
use super::model::{Definition, Direction, Field, Model, Operation, Shape, Type};

fn snake_case(key: &str) -> String {
    words(key).collect::<Vec<_>>().join("_")
}

fn header(doc: &str, imports: &str) -> String {
    format!("# {NOTICE}\n# fmt: off\n# ruff: noqa: E501\n\"\"\"{doc}\"\"\"\n\n{imports}\n")
}

fn docstring(doc: &str, indent: &str) -> String {
    const QUOTES: &str = "\"\"\"";
    match PYTHON.adapt_doc(doc).replace('\\', "\\\\") {
        doc if doc.is_empty() => doc,
        doc if fits_one_line(&doc, indent.len() + 2 * QUOTES.len()) && !doc.ends_with('"') => {
            format!("{indent}{QUOTES}{doc}{QUOTES}\n")
        }
        doc => format!("{}{indent}{QUOTES}\n", wrap(&format!("{QUOTES}{doc}"), indent)),
    }
}

/// Returns a method's documentation in Google's style: its description, arguments and errors.
fn method_doc(operation: &Operation) -> String {
    let section = |title: &str, items: String| if items.is_empty() { items } else { format!("{title}:{items}") };
    let argument = |field: &Field| format!("\n    {}: {}", snake_case(&field.key), field.doc);
    let error = |(variant, condition): &(String, String)| format!("\n    {}: {condition}", PYTHON.exception(variant));
    join_sections(&[
        &operation.doc.description,
        &section("Args", operation.arguments().map(argument).collect()),
        &section("Raises", operation.doc.errors.iter().map(error).collect()),
    ])
}

fn class_docstring(definition: &Definition) -> String {
    docstring(&PYTHON.type_doc(definition), "    ")
}

struct Writer<'a> {
    model: &'a Model,
    /// The prefix for the names of generated types.
    module: &'static str,
}

impl Writer<'_> {
    fn kind(&self, kind: &Type, direction: Direction) -> String {
        let inner = |kind| self.kind(kind, direction);
        match (kind, direction) {
            (Type::Null, _) => "None".into(),
            (Type::Bool, _) => "bool".into(),
            (Type::Integer, _) => "int".into(),
            (Type::Float, _) => "float".into(),
            (Type::Text, _) => "str".into(),
            (Type::Path, _) => "Path".into(),
            (Type::Literal(text), _) => format!("Literal[{text:?}]"),
            (Type::List(item), Direction::In) => format!("Sequence[{}]", inner(item)),
            (Type::List(item), Direction::Out) => format!("list[{}]", inner(item)),
            (Type::Map(value), Direction::In) => format!("Mapping[str, {}]", inner(value)),
            (Type::Map(value), Direction::Out) => format!("dict[str, {}]", inner(value)),
            (Type::Union(members), _) => {
                members.iter().map(inner).collect::<Vec<_>>().join(" | ").replace("\"] | Literal[\"", "\", \"")
            }
            (Type::Named(name), _) => PYTHON.inline_type(name, direction).map(String::from).unwrap_or_else(|| {
                let definition = self.model.definition(name, direction);
                match &definition.shape {
                    Shape::Alias(kind) => self.kind(kind, direction),
                    _ => format!("{}{}", self.module, PYTHON.name(&definition)),
                }
            }),
        }
    }

    fn field_type(&self, owner: &Definition, field: &Field) -> String {
        let kind = if owner.direction == Direction::In { field.kind.without_null() } else { field.kind.clone() };
        PYTHON.field_type(&owner.name, &field.key).map_or_else(|| self.kind(&kind, owner.direction), String::from)
    }

    fn member(&self, owner: &Definition, field: &Field, default: &str) -> String {
        // Editors show the string that follows an attribute as its documentation.
        let doc = docstring(&field.doc, "    ");
        format!("    {}: {}{default}\n{doc}", snake_case(&field.key), self.field_type(owner, field))
    }

    fn typed_dict(&self, definition: &Definition) -> String {
        let total = if definition.direction == Direction::In { ", total=False" } else { "" };
        let (name, doc) = (PYTHON.name(definition), class_docstring(definition));
        let members = |fields: &[Field]| fields.iter().map(|it| self.member(definition, it, "")).collect::<String>();
        let (timeout, others): (Vec<_>, Vec<_>) =
            PYTHON.fields(definition).into_iter().partition(|field| field.key == "timeout");
        if timeout.is_empty() {
            return format!("class {name}(TypedDict{total}):\n{doc}{}", members(&others));
        }
        // The released type promises that its `timeout` is a float, so only the methods' keywords take a `timedelta`.
        let (timeout, others) = (members(&timeout), members(&others));
        let any_timeout = timeout.replacen("float", "float | timedelta", 1);
        format!(
            "class _{name}(TypedDict{total}):\n{others}\n\nclass {name}(_{name}{total}):\n{doc}{timeout}\n\n\
             class {name}Keywords(_{name}{total}):\n{doc}{any_timeout}"
        )
    }

    fn dataclass(&self, definition: &Definition) -> String {
        let mut fields = match &definition.shape {
            Shape::Variants(variants) => merge_variants(variants),
            _ => PYTHON.fields(definition),
        };
        let mut members = String::new();
        let released = DATACLASSES.iter().find(|class| class.name == definition.name);
        let base = released.and_then(|class| class.base);
        if let Some(base) = base.map(|base| self.model.output(base)) {
            fields.retain(|field| base.fields().iter().all(|inherited| inherited.key != field.key));
        }
        let required = released.iter().flat_map(|class| class.required.split_whitespace().map(|key| (key, false)));
        let others = released.iter().flat_map(|class| class.with_defaults.split_whitespace().map(|key| (key, true)));
        for (key, has_default) in required.chain(others) {
            let index = fields.iter().position(|field| field.key == key);
            let field = fields.remove(
                index.unwrap_or_else(|| panic!("the released field `{key}` is missing from {}", definition.name)),
            );
            let default = if has_default { default_for(&self.field_type(definition, &field)) } else { "" };
            members += &self.member(definition, &field, default);
        }
        if released.is_some() && !fields.is_empty() {
            members += "    _: KW_ONLY\n";
        }
        let needs_defaults = released.is_some_and(|class| class.is_exported);
        for field in &fields {
            let default = if needs_defaults { default_for(&self.field_type(definition, field)) } else { "" };
            members += &self.member(definition, field, default);
        }
        format!(
            "@dataclass\nclass {}({}):\n{}{members}{}",
            PYTHON.name(definition),
            base.unwrap_or("Record"),
            class_docstring(definition),
            PYTHON.extra_members(&definition.name),
        )
    }

    /// Returns the parameters of an operation's function, and the arguments that forward them.
    fn signature(&self, operation: &Operation) -> (Vec<String>, Vec<String>) {
        let (mut parameters, mut arguments) = (Vec::new(), Vec::new());
        let owner = &operation.params;
        for field in operation.arguments() {
            let (name, kind) = (snake_case(&field.key), self.field_type(owner, field));
            if field.is_required {
                parameters.push(format!("{name}: {kind}"));
                arguments.push(name);
                continue;
            }
            if !parameters.iter().any(|parameter| parameter == "*") {
                parameters.push("*".into());
            }
            parameters.push(format!("{name}: {kind} | None = None"));
            arguments.push(format!("{name}={name}"));
        }
        (parameters, arguments)
    }

    fn request(&self, operation: &Operation) -> String {
        let owner = &operation.params;
        let entry = |field: &Field| match ALWAYS_TRUE.contains(&(&owner.name, &field.key)) {
            true => format!("{:?}: True", field.key),
            false if field.kind == Type::Path => format!("{:?}: os.fspath({})", field.key, snake_case(&field.key)),
            false => format!("{:?}: {}", field.key, snake_case(&field.key)),
        };
        // The caller passes these options as keywords, which the public method's `TypedDict` already checks.
        let (parameters, entries) = if PYTHON.renames(&owner.name, Direction::In) {
            ("action: str, **options: object".into(), "\"action\": action, **options".into())
        } else {
            (self.signature(operation).0.join(", "), owner.fields().iter().map(entry).collect::<Vec<_>>().join(", "))
        };
        let (method, result) = (operation.method, self.kind(&operation.result, Direction::Out));
        let call = format!("Request({method:?}, {{{entries}}}, {result})");
        format!("def {}({parameters}) -> Request[{result}]:\n    return {call}\n", snake_case(method))
    }

    fn method(&self, operation: &Operation, def: &str, run: &str, result: &str) -> String {
        let name = snake_case(operation.method);
        let (mut parameters, arguments) = self.signature(operation);
        parameters.insert(0, "self".into());
        let doc = docstring(&method_doc(operation), "        ");
        let call = format!("{run}(_requests.{name}({}))", arguments.join(", "));
        format!("\n    {def} {name}({}) -> {result}:\n{doc}        return {call}\n", parameters.join(", "))
    }
}

/// Merges the fields of all variants, because Python has one class for every kind of event. Enums become strings.
fn merge_variants(variants: &[Vec<Field>]) -> Vec<Field> {
    let mut merged: Vec<Field> = Vec::new();
    for field in variants.iter().flatten() {
        let kind = match field.kind.without_null() {
            tag @ Type::Literal(_) => tag,
            Type::Named(_) => Type::union([Type::Text, Type::Null]),
            other => Type::union([other, Type::Null]),
        };
        match merged.iter_mut().find(|known| known.key == field.key) {
            Some(known) => known.kind = Type::union([known.kind.clone(), kind]),
            None => merged.push(Field { kind, doc: merged_doc(variants, &field.key), ..field.clone() }),
        }
    }
    merged
}

/// Documents a merged field with a list that says which kinds have the field, and what it means for each.
fn merged_doc(variants: &[Vec<Field>], key: &str) -> String {
    let mut meanings: Vec<(Vec<String>, &str)> = Vec::new();
    let mut summary = "Set only for these kinds, and otherwise `None`:";
    for fields in variants {
        let Some(field) = fields.iter().find(|field| field.key == key) else { continue };
        let tag = fields.iter().find_map(|it| if let Type::Literal(tag) = &it.kind { Some(tag) } else { None });
        let tag = format!("`{}`", tag.expect("each variant has a tag"));
        if matches!(field.kind, Type::Literal(_)) {
            summary = "The kind of event:";
        }
        match meanings.iter_mut().find(|(_, doc)| *doc == field.doc) {
            Some((tags, _)) => tags.push(tag),
            None => meanings.push((vec![tag], &field.doc)),
        }
    }
    let items: String = meanings.iter().map(|(tags, doc)| format!("\n- {}: {doc}", tags.join(", "))).collect();
    format!("{summary}\n{items}")
}

fn default_for(kind: &str) -> &'static str {
    match kind {
        "bool" => " = False",
        "int" => " = 0",
        "str" => " = \"\"",
        _ if kind.ends_with("| None") => " = None",
        _ if kind.starts_with("list[") => " = field(default_factory=list)",
        _ if kind.starts_with("dict[") => " = field(default_factory=dict)",
        _ => panic!("a new field of a released dataclass needs a default, and `{kind}` has none; make it an Option"),
    }
}

pub(super) fn types(model: &Model) -> String {
    let writer = Writer { model, module: "" };
    let imports = "from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import timedelta
from typing import Any, Literal, TypedDict

from ._values import Extras, Record, Users";
    let mut text = header("The types of a host's arguments and results.", imports);
    for definition in model.definitions(&PYTHON).iter().filter(|it| !NATIVE_CLASSES.contains(&&*it.name)) {
        let is_dict = definition.direction == Direction::In || DICTS.contains(&&*definition.name);
        text += "\n\n";
        text += &if is_dict { writer.typed_dict(definition) } else { writer.dataclass(definition) };
    }
    text
}

fn property(name: &str, kind: &str, doc: &str) -> String {
    format!("    @property\n    def {name}(self) -> {kind}:\n{}", docstring(doc, "        "))
}

pub(super) fn reports(model: &Model) -> String {
    let writer = Writer { model, module: "" };
    let imports = "from typing import Any, Literal, final\n\nfrom ._types import Crash, LogLine, Result\nfrom ._values import Users";
    let mut text = header("The classes of `_native` that make up a report.", imports);
    for definition in NATIVE_CLASSES.map(|name| model.output(name)) {
        text += &format!("\n@final\nclass {}:\n{}", PYTHON.name(&definition), class_docstring(&definition));
        for field in &PYTHON.fields(&definition) {
            text += &property(&field.key, &writer.field_type(&definition, field), &field.doc);
            if let Some(name) = field.key.strip_suffix("_us") {
                let is_whole_send = (&*definition.name, name) == ("ReportJson", "duration");
                let note = if is_whole_send {
                    " Unlike `duration_us`, it omits the broadcasts that `follow` adds."
                } else {
                    ""
                };
                text += &property(name, "float", &(field.doc.replace("microseconds", "seconds") + note));
            }
        }
        text += "    def to_dict(self) -> dict[str, Any]:\n";
        text += &docstring("Returns the fields as plain data, with the keys of the JSON report.", "        ");
    }
    text
}

pub(super) fn requests(model: &Model) -> String {
    let writer = Writer { model, module: "_types." };
    let imports = "import os\nfrom collections.abc import Sequence\n\nfrom . import _types\nfrom ._values import Path, Request, Users";
    let mut text = header(
        "Builds the request for each operation except those that return reports, which are in `_native`.",
        imports,
    );
    for operation in model.operations.iter().filter(|operation| !NATIVE_IN_PYTHON.contains(&operation.method)) {
        text += "\n\n";
        text += &writer.request(operation);
    }
    text
}

pub(super) fn operations(model: &Model) -> String {
    let writer = Writer { model, module: "_types." };
    let imports = "from typing import Any, Generic\n\nfrom . import _requests, _types\nfrom ._values import Done, Path, Request, T";
    let mut text =
        header("The methods of `Host` and `AsyncHost` that pass their arguments to the host unchanged.", imports);
    let (commands, queries): (Vec<_>, Vec<_>) = model
        .generated_operations()
        .filter(|it| !NATIVE_IN_PYTHON.contains(&it.method))
        .partition(|operation| operation.result == Type::Null);
    let abstract_body = "        raise NotImplementedError\n";

    text += &format!(
        "\n\nclass Commands(Generic[Done]):\n    def _do(self, request: Request[Any]) -> Done:\n{abstract_body}"
    );
    text.extend(commands.iter().map(|operation| writer.method(operation, "def", "self._do", "Done")));
    for (class, def, run) in [("Queries", "def", "self._run"), ("AsyncQueries", "async def", "await self._run")] {
        text += &format!("\n\nclass {class}:\n    {def} _run(self, request: Request[T]) -> T:\n{abstract_body}");
        for operation in &queries {
            text += &writer.method(operation, def, run, &writer.kind(&operation.result, Direction::Out));
        }
    }
    text
}
