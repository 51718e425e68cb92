//! Translates the names of a binding's options to the protocol's.

use super::{Kind, Problem};
use crate::intent::SendSpec;
use crate::protocol::params::{SENDER, SendParams};
use crate::{Broadcast, ConvertError, Extras, Intent, Value};

/// Python writes `fail_closed` and JavaScript `failClosed` for `fail-closed`. An option that is null is left out.
pub(super) fn wire_form(options: Extras) -> Extras {
    let given = options.into_iter().filter(|(_, value)| *value != Value::Null);
    given.map(|(key, value)| (wire_name(&key), value)).collect()
}

fn wire_name(key: &str) -> String {
    if key == SENDER.1 {
        return SENDER.0.into();
    }
    key.chars().fold(String::new(), |mut name, letter| {
        match letter {
            '_' => name.push('-'),
            'A'..='Z' => name.extend(['-', letter.to_ascii_lowercase()]),
            _ => name.push(letter),
        }
        name
    })
}

/// Returns the broadcast, and whether the sender follows its cascade.
pub(super) fn broadcast_of(action: String, extras: Extras, options: Extras) -> Result<(Broadcast, bool), Problem> {
    if options.is_empty() {
        return Ok((Intent::new(action).with_extras(extras).into(), false));
    }
    let SendParams { spec, follow } = SendParams::from_options(wire_form(options)).map_err(bad_option)?;
    Ok((SendSpec { action, extras, ..spec }.into(), follow))
}

/// Leaves out serde's list of the right names, since those are the protocol's and not the binding's.
fn bad_option(cause: ConvertError) -> Problem {
    let message = cause.to_string();
    match message.split_once(", expected one of").filter(|_| message.starts_with("unknown field")) {
        Some((unknown, _)) => {
            Problem::new(Kind::Invalid, format!("{unknown}; the type `SendOptions` lists the options"))
        }
        None => Problem::new(Kind::Invalid, message),
    }
}
