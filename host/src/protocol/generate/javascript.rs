//! Writes the Node.js package's generated modules and their TypeScript declarations.

use super::NOTICE;
use super::adapters::{ALWAYS_TRUE, REQUIRED_IN_TYPESCRIPT, ROWS, TYPESCRIPT, words};
use super::docs::{fits_one_line, join_sections, wrap};
use super::model::{Definition, Direction, Field, Model, Operation, Shape, Type};

const BASIC_TYPES: &str = r#"
/**
 * A value in extras. A whole `number` is sent as an integer. An integer is received as a `bigint` only if a `number`
 * cannot hold it exactly.
 */
export type Value = string | number | bigint | boolean | null | Uint8Array | Value[] | { [key: string]: Value };
/** The named values that an intent or a result carries. */
export type Extras = Record<string, Value>;
/** A user's number, or `"all"` for every running user. The default user is 0. */
export type Users = number | "all";
/** A file system path: a string, or a `URL` object with the `file:` protocol. */
export type Path = string | { href: string; protocol: string };
"#;

fn camel_case(key: &str) -> String {
    let capitalized = |word: &str| word[..1].to_uppercase() + &word[1..];
    words(key).enumerate().map(|(index, word)| if index == 0 { word.into() } else { capitalized(word) }).collect()
}

/// Returns the variable name for a key. `package` needs another name, because it is a reserved word.
fn variable(key: &str) -> String {
    if key == "package" { "packageName".into() } else { camel_case(key) }
}

/// Returns `name: value` for an object literal, or the shorthand if the two are equal.
fn entry(name: String, value: String) -> String {
    if name == value { name } else { format!("{name}: {value}") }
}

fn comment(doc: &str, indent: &str) -> String {
    match TYPESCRIPT.adapt_doc(doc).replace("*/", "*\\/") {
        doc if doc.is_empty() => doc,
        doc if fits_one_line(&doc, indent.len() + "/**  */".len()) => format!("{indent}/** {doc} */\n"),
        doc => format!("{indent}/**\n{}{indent} */\n", wrap(&doc, &format!("{indent} * "))),
    }
}

struct Writer<'a> {
    model: &'a Model,
    /// The prefix for the names of generated types.
    module: &'static str,
}

impl Writer<'_> {
    fn kind(&self, kind: &Type, direction: Direction) -> String {
        let inner = |kind| self.kind(kind, direction);
        match kind {
            Type::Null => "null".into(),
            Type::Bool => "boolean".into(),
            Type::Integer | Type::Float => "number".into(),
            Type::Text => "string".into(),
            Type::Path => format!("{}Path", self.module),
            Type::Literal(text) => format!("{text:?}"),
            Type::List(item) if inner(item).contains(" | ") => format!("({})[]", inner(item)),
            Type::List(item) => format!("{}[]", inner(item)),
            Type::Map(value) => format!("Record<string, {}>", inner(value)),
            Type::Union(members) => members.iter().map(inner).collect::<Vec<_>>().join(" | "),
            Type::Named(name) => TYPESCRIPT.inline_type(name, direction).map(String::from).unwrap_or_else(|| {
                let definition = self.model.definition(name, direction);
                match &definition.shape {
                    Shape::Alias(kind) => self.kind(kind, direction),
                    _ => format!("{}{}", self.module, TYPESCRIPT.name(&definition)),
                }
            }),
        }
    }

    fn field_type(&self, owner: &Definition, field: &Field) -> String {
        let kind = if field.is_required { field.kind.clone() } else { field.kind.without_null() };
        TYPESCRIPT.field_type(&owner.name, &field.key).map_or_else(|| self.kind(&kind, owner.direction), String::from)
    }

    fn member(&self, owner: &Definition, field: &Field) -> String {
        let is_required = field.is_required || REQUIRED_IN_TYPESCRIPT.contains(&(&owner.name, &field.key));
        format!("{}{}: {}", camel_case(&field.key), if is_required { "" } else { "?" }, self.field_type(owner, field))
    }

    fn object(&self, owner: &Definition, fields: &[Field]) -> String {
        format!("{{ {} }}", fields.iter().map(|field| self.member(owner, field)).collect::<Vec<_>>().join("; "))
    }

    fn definition(&self, definition: &Definition) -> String {
        let (doc, name) = (comment(&TYPESCRIPT.type_doc(definition), ""), TYPESCRIPT.name(definition));
        let members = |fields: &[Field], indent: &str| -> String {
            let line = |it: &Field| format!("{}{indent}{};\n", comment(&it.doc, indent), self.member(definition, it));
            fields.iter().map(line).collect()
        };
        if let Shape::Variants(variants) = &definition.shape {
            let variants: String =
                variants.iter().map(|it| format!("\n  | {{\n{}    }}", members(it, "      "))).collect();
            return format!("\n{doc}export type {name} ={variants};\n");
        }
        let members = members(&TYPESCRIPT.fields(definition), "  ");
        format!("\n{doc}export interface {name} {{\n{members}{}}}\n", TYPESCRIPT.extra_members(&definition.name))
    }

    fn result(&self, operation: &Operation) -> String {
        if operation.result == Type::Null { "void".into() } else { self.kind(&operation.result, Direction::Out) }
    }

    /// Returns a member of the `Requests` interface, which lets tsc check the hand-written requests.
    fn request(&self, operation: &Operation) -> String {
        let owner = &operation.params;
        let params = match owner.fields() {
            [] => "undefined".into(),
            // The option types use the caller's units instead of the protocol's, so only their keys can be checked.
            _ if TYPESCRIPT.renames(&owner.name, Direction::In) => {
                format!("{{ [key in \"action\" | keyof {}{}]?: unknown }}", self.module, TYPESCRIPT.name(owner))
            }
            fields => self.object(owner, fields),
        };
        format!("  {:?}: {{ params: {params}; result: {} }};\n", operation.method, self.result(operation))
    }

    fn declaration(&self, operation: &Operation) -> String {
        let (required, optional) = arguments(operation);
        let parameter =
            |field: &Field| format!("{}: {}", variable(&field.key), self.field_type(&operation.params, field));
        let mut parameters: Vec<_> = required.iter().map(parameter).collect();
        if !optional.is_empty() {
            parameters.push(format!("options?: {}", self.object(&operation.params, &optional)));
        }
        let (doc, name) = (comment(&method_doc(operation), "  "), camel_case(operation.method));
        format!("{doc}  {name}({}): Promise<{}>;\n", parameters.join(", "), self.result(operation))
    }
}

/// Returns a method's TSDoc text: its description, parameters and errors.
fn method_doc(operation: &Operation) -> String {
    let parameters = operation.arguments().map(|field| match field.is_required {
        true => format!("@param {} - {}", variable(&field.key), field.doc),
        false => format!("@param options.{} - {}", camel_case(&field.key), field.doc),
    });
    let error =
        |(variant, condition): &(String, String)| format!("@throws `{}` - {condition}", TYPESCRIPT.exception(variant));
    let tags: Vec<_> = parameters.chain(operation.doc.errors.iter().map(error)).collect();
    join_sections(&[&operation.doc.description, &tags.join("\n")])
}

/// Splits a method's parameters into the required ones, passed by position, and the optional ones, passed in an object.
fn arguments(operation: &Operation) -> (Vec<Field>, Vec<Field>) {
    operation.arguments().cloned().partition(|field| field.is_required)
}

fn method(operation: &Operation) -> String {
    let (required, optional) = arguments(operation);
    let mut parameters: Vec<_> = required.iter().map(|field| variable(&field.key)).collect();
    let value = |field: &Field| match field.kind {
        Type::Path => format!("pathOf({})", variable(&field.key)),
        _ => variable(&field.key),
    };
    let mut entries: Vec<_> = required.iter().map(|field| entry(camel_case(&field.key), value(field))).collect();
    if !optional.is_empty() {
        parameters.push("options".into());
        entries.insert(0, "...options".into());
    }
    let fixed = ALWAYS_TRUE.iter().filter(|(owner, _)| *owner == operation.params.name);
    entries.extend(fixed.map(|(_, key)| entry(camel_case(key), "true".into())));
    let params = if entries.is_empty() { String::new() } else { format!(", {{ {} }}", entries.join(", ")) };
    let verb = if operation.result == Type::Null { "await" } else { "return" };
    let call = format!("{verb} this.#link.call({:?}{params});", operation.method);
    format!("\n  async {}({}) {{\n    {call}\n  }}\n", camel_case(operation.method), parameters.join(", "))
}

/// Returns the row type that a field holds, if any, and whether the field is a list of such rows.
pub(super) fn row_in(kind: &Type) -> Option<(&str, bool)> {
    match kind {
        Type::Named(name) if ROWS.contains(&&**name) => Some((name, false)),
        Type::List(item) => row_in(item).map(|(name, _)| (name, true)),
        _ => None,
    }
}

fn row_decoder(model: &Model, name: &str) -> String {
    let function = |name: &str| format!("decode{}", TYPESCRIPT.name(&model.output(name)));
    let definition = model.output(name);
    let fields = || definition.fields().iter().filter(|field| field.is_required);
    let decoded = |field: &Field| {
        let value = variable(&field.key);
        let value = match row_in(&field.kind) {
            Some((row, true)) => format!("{value}.map({})", function(row)),
            Some((row, false)) => format!("{}({value})", function(row)),
            None => value,
        };
        entry(camel_case(&field.key), value)
    };
    let variables = fields().map(|field| variable(&field.key)).collect::<Vec<_>>().join(", ");
    let entries = fields().map(decoded).collect::<Vec<_>>().join(", ");
    format!("\nfunction {}([{variables}]) {{\n  return {{ {entries} }};\n}}\n", function(name))
}

pub(super) fn types(model: &Model) -> String {
    let writer = Writer { model, module: "" };
    let definitions: String = model.definitions(&TYPESCRIPT).iter().map(|it| writer.definition(it)).collect();
    format!("// {NOTICE}\n{BASIC_TYPES}{definitions}")
}

pub(super) fn declarations(model: &Model) -> String {
    let writer = Writer { model, module: "types." };
    let requests: String = model.operations.iter().map(|operation| writer.request(operation)).collect();
    let methods: String = model.generated_operations().map(|operation| writer.declaration(operation)).collect();
    format!(
        r#"// {NOTICE}
import type * as types from "./types.js";
import type {{ Users }} from "./types.js";

/** The parameters and the result of each operation. */
export interface Requests {{
{requests}}}

/** The base class of `Host`, with the methods that pass their arguments to the host unchanged. */
export class Operations {{
  protected constructor(link: unknown);
{methods}}}

export function decodeReport(row: unknown[]): types.Report;
"#
    )
}

pub(super) fn operations(model: &Model) -> String {
    let methods: String = model.generated_operations().map(method).collect();
    let decoders = ROWS.map(|name| row_decoder(model, name)).concat();
    format!(
        r#"// {NOTICE}
"use strict";
const {{ pathOf }} = require("./lib/arguments.js");

class Operations {{
  #link;

  constructor(link) {{
    this.#link = link;
  }}
{methods}}}
{decoders}
module.exports = {{ decodeReport, Operations }};
"#
    )
}
