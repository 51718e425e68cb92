//! The names that a component imports and exports, which the OCI layout lists. Asking wasmtime would compile it.

use serde::Serialize;
use wasmparser::{Chunk, ComponentExternalKind, ComponentTypeRef, Parser, Payload};

use super::Error;

#[derive(Default, Serialize)]
pub(super) struct Outline<'a> {
    exports: Vec<&'a str>,
    imports: Vec<&'a str>,
}

impl<'a> Outline<'a> {
    /// Lists the outermost component's names, except those of types.
    pub(super) fn of(component: &'a [u8]) -> Result<Self, Error> {
        let help = "give a file that `wasmcast pack` wrote";
        if !Parser::is_component(component) {
            return Err(Error::new("the file is not a WebAssembly component", help));
        }
        Self::read(component).ok_or_else(|| Error::new("the component is cut short or damaged", help))
    }

    fn read(mut rest: &'a [u8]) -> Option<Self> {
        let mut outline = Self::default();
        let mut parser = Parser::new(0);
        loop {
            let Chunk::Parsed { consumed, payload } = parser.parse(rest, true).ok()? else { return None };
            rest = &rest[consumed..];
            // The names only inform, so those in an encoding that the parser does not know are left out.
            match payload {
                Payload::ComponentImportSection(section) => {
                    let imports = section.into_iter().map_while(Result::ok);
                    let imports = imports.filter(|import| !matches!(import.ty, ComponentTypeRef::Type(_)));
                    outline.imports.extend(imports.map(|import| import.name.name));
                }
                Payload::ComponentExportSection(section) => {
                    let exports = section.into_iter().map_while(Result::ok);
                    let exports = exports.filter(|export| export.kind != ComponentExternalKind::Type);
                    outline.exports.extend(exports.map(|export| export.name.name));
                }
                Payload::ModuleSection { unchecked_range, .. } | Payload::ComponentSection { unchecked_range, .. } => {
                    rest = rest.get(unchecked_range.len()..)?;
                }
                Payload::End(_) => return Some(outline),
                _ => {}
            }
        }
    }
}
