//! The names that a component imports and exports, which the layout lists. Asking wasmtime would compile it.

use serde::Serialize;

use super::Error;

const PREAMBLE: &[u8] = b"\0asm\x0d\0\x01\0";
const IMPORT_SECTION: u8 = 10;
const EXPORT_SECTION: u8 = 11;
const CORE_SORT: u8 = 0;
const TYPE_SORT: u8 = 3;

#[derive(Default, Serialize)]
pub(super) struct Outline<'a> {
    exports: Vec<&'a str>,
    imports: Vec<&'a str>,
}

impl<'a> Outline<'a> {
    pub(super) fn of(component: &'a [u8]) -> Result<Self, Error> {
        let help = "give a file that `wasmcast pack` wrote";
        let sections = component.strip_prefix(PREAMBLE);
        let sections = sections.ok_or_else(|| Error::new("the file is not a WebAssembly component", help))?;
        let mut outline = Self::default();
        let mut file = Reader(sections);
        while let Some(id) = file.byte() {
            let section = file.sized().ok_or_else(|| Error::new("the component is cut short or damaged", help))?;
            // The names only inform, so a section in a later encoding is left out.
            match id {
                IMPORT_SECTION => outline.imports.extend(Reader(section).names(Reader::import).unwrap_or_default()),
                EXPORT_SECTION => outline.exports.extend(Reader(section).names(Reader::export).unwrap_or_default()),
                _ => {}
            }
        }
        Ok(outline)
    }
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    /// In LEB128.
    fn number(&mut self) -> Option<usize> {
        let mut number = 0u64;
        for shift in [0, 7, 14, 21, 28] {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return number.try_into().ok();
            }
        }
        None
    }

    fn sized(&mut self) -> Option<&'a [u8]> {
        let length = self.number()?;
        self.0.split_off(..length)
    }

    /// All but those of types. `rest` reads what follows a name, and gives its sort.
    fn names(mut self, rest: fn(&mut Self) -> Option<u8>) -> Option<Vec<&'a str>> {
        let mut names = Vec::new();
        for _ in 0..self.number()? {
            self.byte().filter(|form| *form <= 1)?;
            let name = str::from_utf8(self.sized()?).ok()?;
            if rest(&mut self)? != TYPE_SORT {
                names.push(name);
            }
        }
        Some(names)
    }

    fn sort(&mut self) -> Option<u8> {
        let sort = self.byte()?;
        if sort == CORE_SORT {
            self.byte()?;
        }
        Some(sort)
    }

    fn import(&mut self) -> Option<u8> {
        let sort = self.sort()?;
        let is_new_resource = sort == TYPE_SORT && self.byte()? == 1;
        if !is_new_resource {
            self.number()?;
        }
        Some(sort)
    }

    fn export(&mut self) -> Option<u8> {
        let sort = self.sort()?;
        self.number()?;
        let has_type = self.byte()? == 1;
        if has_type {
            self.import()?;
        }
        Some(sort)
    }
}
