//! Writes the Node.js package's generated modules and their TypeScript declarations.

use super::NOTICE;
use super::adapters::{ALWAYS_TRUE, REQUIRED_IN_TYPESCRIPT, ROWS, TYPESCRIPT, words};
use super::model::{Definition, Direction, Field, Model, Operation, Shape, Type};

const BASIC_TYPES: &str = r#"
/** A whole number travels as an integer, and arrives as a `bigint` only if a `number` cannot hold it. */
export type Value = string | number | bigint | boolean | null | Uint8Array | Value[] | { [key: string]: Value };
export type Extras = Record<string, Value>;
export type Users = number | "all";
/** A path, or Node's `URL` for a `file:` URL. */
export type Path = string | { href: string; protocol: string };
"#;

fn camel_case(key: &str) -> String {
    let capitalized = |word: &str| word[..1].to_uppercase() + &word[1..];
    words(key).enumerate().map(|(place, word)| if place == 0 { word.into() } else { capitalized(word) }).collect()
}

/// `package` is a reserved word.
fn variable(key: &str) -> String {
    if key == "package" { "packageName".into() } else { camel_case(key) }
}

/// `name: value` in an object literal, or the shorthand for that.
fn entry(name: String, value: String) -> String {
    if name == value { name } else { format!("{name}: {value}") }
}

fn comment(doc: &str, indent: &str) -> String {
    if doc.is_empty() { String::new() } else { format!("{indent}/** {} */\n", doc.replace("*/", "*\\/")) }
}

struct Writer<'a> {
    model: &'a Model,
    /// Goes before the name of a generated type.
    module: &'static str,
}

impl Writer<'_> {
    fn kind(&self, kind: &Type, direction: Direction) -> String {
        let inner = |kind| self.kind(kind, direction);
        match kind {
            Type::Null => "null".into(),
            Type::Bool => "boolean".into(),
            Type::Integer | Type::Float => "number".into(),
            Type::Text | Type::Path => "string".into(),
            Type::Literal(text) => format!("{text:?}"),
            Type::List(item) if inner(item).contains(" | ") => format!("({})[]", inner(item)),
            Type::List(item) => format!("{}[]", inner(item)),
            Type::Map(value) => format!("Record<string, {}>", inner(value)),
            Type::Union(members) => members.iter().map(inner).collect::<Vec<_>>().join(" | "),
            Type::Named(name) => TYPESCRIPT.spelling(name, direction).map(String::from).unwrap_or_else(|| {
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
        let (doc, name) = (comment(&definition.doc, ""), TYPESCRIPT.name(definition));
        if let Shape::Variants(variants) = &definition.shape {
            let variants: String = variants.iter().map(|it| format!("\n  | {}", self.object(definition, it))).collect();
            return format!("\n{doc}export type {name} ={variants};\n");
        }
        let line = |field: &Field| format!("{}  {};\n", comment(&field.doc, "  "), self.member(definition, field));
        let members: String = TYPESCRIPT.fields(definition).iter().map(line).collect();
        format!("\n{doc}export interface {name} {{\n{members}{}}}\n", TYPESCRIPT.extra_members(&definition.name))
    }

    fn result(&self, operation: &Operation) -> String {
        if operation.result == Type::Null { "void".into() } else { self.kind(&operation.result, Direction::Out) }
    }

    /// A member of the interface against which tsc checks the requests that are written by hand.
    fn request(&self, operation: &Operation) -> String {
        let owner = &operation.params;
        let params = match owner.fields() {
            [] => "undefined".into(),
            // The option types have a caller's units, so only their keys can be checked.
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
        let (doc, name) = (comment(operation.doc, "  "), camel_case(operation.method));
        format!("{doc}  {name}({}): Promise<{}>;\n", parameters.join(", "), self.result(operation))
    }
}

/// A method takes the required parameters by position, and the optional ones in an object.
fn arguments(operation: &Operation) -> (Vec<Field>, Vec<Field>) {
    operation.arguments().cloned().partition(|field| field.is_required)
}

fn method(operation: &Operation) -> String {
    let (required, optional) = arguments(operation);
    let mut parameters: Vec<_> = required.iter().map(|field| variable(&field.key)).collect();
    let mut entries: Vec<_> =
        required.iter().map(|field| entry(camel_case(&field.key), variable(&field.key))).collect();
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

/// The type of row that a field holds, if any, and whether the field is a list of them.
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
    format!("\nexport function {}([{variables}]) {{\n  return {{ {entries} }};\n}}\n", function(name))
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

/** The methods of `Host` that only pass their arguments on. */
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
    let class = "export class Operations {\n  #link;\n\n  constructor(link) {\n    this.#link = link;\n  }\n";
    format!("// {NOTICE}\n\n{class}{methods}}}\n{decoders}")
}
