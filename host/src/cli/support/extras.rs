//! Reads the value of `--extras`.

use std::path::Path;

use anyhow::{anyhow, bail};

use crate::Extras;
use crate::intent::DEEPEST;
use crate::text::{decode, read_limited, read_text};

/// This is far above the default `intent-size` limit.
const LARGEST_FILE: u64 = 64 << 20;

pub(crate) fn read(argument: &str) -> anyhow::Result<Extras> {
    let (origin, text) = if argument == "-" {
        let name = Path::new("standard input");
        ("standard input", decode(name, read_limited(name, std::io::stdin(), LARGEST_FILE)?)?)
    } else if let Some(file) = argument.strip_prefix('@') {
        (file, read_text(file.as_ref(), LARGEST_FILE)?)
    } else {
        ("--extras", argument.to_owned())
    };
    let cause = match serde_json::from_str(&text) {
        Ok(extras) => return Ok(extras),
        Err(cause) => cause.to_string(),
    };
    if cause.starts_with("recursion limit") {
        bail!("{origin}: maps and lists nest over {DEEPEST} deep\nhelp: flatten them, or send the deep part as text");
    }
    let help = match Path::new(argument).is_file() {
        true => format!("to read that file, write --extras @{argument}"),
        false => r#"--extras takes a JSON object, as in '{"subject": "Lunch", "count": 2}', or @FILE, or -"#.into(),
    };
    Err(anyhow!("{origin}: {}\nhelp: {help}", crate::text::clip(&cause, 512)))
}
