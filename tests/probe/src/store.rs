//! The key-value store.

use wasmcast_guest::Intent;
use wasmcast_guest::store::{self, Error};

pub fn run(intent: &Intent) -> Result<String, Error> {
    let key = intent.text("key").unwrap_or_default();
    let bytes = |name| intent.text(name).map(str::as_bytes);
    let size = intent.int("size").unwrap_or(0) as usize;
    Ok(match intent.text("op").unwrap_or_default() {
        "get" => store::get_text(key)?.unwrap_or_else(|| "none".into()),
        "length" => store::get(key)?.map_or_else(|| "none".into(), |value| value.len().to_string()),
        "set" => {
            store::set(key, bytes("value").map_or_else(|| vec![0xff; size], Vec::from))?;
            "ok".into()
        }
        "delete" => store::delete(key)?.to_string(),
        "swap" => store::compare_and_swap(key, bytes("expected"), bytes("value"))?.to_string(),
        "increment" => store::increment(key, intent.int("value").unwrap_or(1))?.to_string(),
        "increment-by-swap" => increment_by_swap(key)?.to_string(),
        "list" => {
            let page = store::list(key, intent.text("after"), intent.int("limit").unwrap_or(100) as u32)?;
            format!("{} next={}", page.keys.join(","), page.next.as_deref().unwrap_or("none"))
        }
        "many" => {
            (0..size).take_while(|number| store::set(&format!("{key}{number:04}"), "").is_ok()).count().to_string()
        }
        op => panic!("the probe has no store operation `{op}`"),
    })
}

fn increment_by_swap(key: &str) -> Result<u64, Error> {
    loop {
        let old = store::get_text(key)?;
        let new = old.as_ref().and_then(|text| text.parse::<u64>().ok()).unwrap_or(0) + 1;
        if store::compare_and_swap(key, old.as_deref().map(str::as_bytes), Some(new.to_string().as_bytes()))? {
            return Ok(new);
        }
    }
}
