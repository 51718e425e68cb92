//! What extras work out only when asked: the structured ones, and their lists of integers as floats.

use std::borrow::Cow;
use std::cell::Cell;
use std::sync::{Arc, OnceLock};

use crate::wasm::imports;
use crate::{Extras, Value};

/// Parts are searched one by one, so a guest that wants more of them decodes the whole.
const MOST_PARTS: usize = 64;

#[derive(Default)]
pub(crate) struct Lazy {
    /// The structured extras, or empty text for none. It is unset while they are those of the running call.
    json: OnceLock<String>,
    parts: OnceLock<Box<Part>>,
    /// Plain and structured together, if there are any of the latter.
    whole: OnceLock<Option<Extras>>,
    floats: OnceLock<Vec<Vec<f64>>>,
}

/// One answer of the host. A linked list can grow while earlier answers are borrowed.
struct Part {
    path: String,
    value: Option<Value>,
    next: OnceLock<Box<Part>>,
}

// Spares each call an allocation.
thread_local!(static SPARE: Cell<Option<Arc<Lazy>>> = const { Cell::new(None) });

/// Runs a call whose structured extras the host holds. If anything still refers to them afterwards, it gets a copy.
pub(crate) fn during_call(call: impl FnOnce(Arc<Lazy>)) {
    let mut lazy = SPARE.take().unwrap_or_default();
    call(lazy.clone());
    match Arc::get_mut(&mut lazy) {
        Some(unshared) => {
            if unshared.is_used() {
                *unshared = Lazy::default();
            }
            SPARE.set(Some(lazy));
        }
        None => _ = lazy.json.get_or_init(imports::deferred),
    }
}

impl Lazy {
    pub(crate) fn of(json: String) -> Arc<Self> {
        Arc::new(Self { json: json.into(), ..Self::default() })
    }

    pub(crate) fn json(&self) -> Cow<'_, str> {
        self.json.get().map_or_else(|| imports::deferred().into(), Cow::from)
    }

    fn is_used(&self) -> bool {
        self.parts.get().is_some() || self.whole.get().is_some() || self.floats.get().is_some()
    }

    fn asks_host(&self) -> bool {
        self.json.get().is_none() && self.whole.get().is_none()
    }

    /// What the host has at this path, or `None` if the whole must answer.
    pub(crate) fn part(&self, path: &str) -> Option<&Option<Value>> {
        if !self.asks_host() {
            return None;
        }
        let fetch = || Box::new(Part { path: path.into(), value: imports::find(path), next: OnceLock::new() });
        let mut slot = &self.parts;
        for _ in 0..MOST_PARTS {
            let part = slot.get_or_init(fetch);
            if part.path == path {
                return Some(&part.value);
            }
            slot = &part.next;
        }
        None
    }

    /// Rules a structured extra out without decoding it.
    pub(crate) fn may_hold_number(&self, key: &str) -> bool {
        const DIGITS_FROM_2_TO_THE_63: usize = 19;
        if self.asks_host() && !key.contains('.') {
            return imports::is_large_integer(key);
        }
        self.json().split(|c: char| !c.is_ascii_digit()).any(|digits| digits.len() >= DIGITS_FROM_2_TO_THE_63)
    }

    fn decode(&self, plain: &[(String, Value)]) -> Option<Extras> {
        let json = self.json();
        if json.is_empty() {
            return None;
        }
        let mut whole: Extras = imports::decode(&json);
        whole.extend(plain.iter().cloned());
        Some(whole)
    }

    pub(crate) fn whole(&self, plain: &[(String, Value)]) -> Option<&Extras> {
        self.whole.get_or_init(|| self.decode(plain)).as_ref()
    }

    pub(crate) fn to_whole(&self, plain: &[(String, Value)]) -> Option<Extras> {
        self.whole.get().cloned().unwrap_or_else(|| self.decode(plain))
    }

    /// For each entry, its list of integers as floats.
    pub(crate) fn floats(&self, entries: &[(String, Value)]) -> &[Vec<f64>] {
        let widen = |(_, value): &(String, Value)| match value {
            Value::IntList(ints) => ints.iter().map(|int| *int as f64).collect(),
            _ => Vec::new(),
        };
        self.floats.get_or_init(|| entries.iter().map(widen).collect())
    }
}
