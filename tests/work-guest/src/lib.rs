//! The receivers with libraries that `scripts/bench` measures. `tests/bench/extism-guest` does the same work.

use std::hint::black_box;
use std::sync::LazyLock;

use regex_lite::Regex;
use wasmcast_guest::{Delivery, Receiver, store};

/// Parses the JSON, and counts the mentions in its issue's body.
fn count_mentions(json: &str) -> usize {
    static MENTION: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"@[a-z]+[0-9]*|#[0-9]+").unwrap());
    let payload: serde_json::Value = serde_json::from_str(json).unwrap();
    MENTION.find_iter(payload["issue"]["body"].as_str().unwrap()).count()
}

#[derive(Default)]
struct Parser;

impl Receiver for Parser {
    fn on_receive(&mut self, delivery: &mut Delivery) {
        assert!(count_mentions(delivery.intent().text("subject").unwrap()) > 0);
    }
}

#[derive(Default)]
struct Picker;

impl Receiver for Picker {
    fn on_receive(&mut self, delivery: &mut Delivery) {
        let extras = delivery.intent().extras();
        let text = |path| extras.at(path).and_then(|value| value.as_text()).unwrap();
        let is_private = extras.at("repository.private").and_then(|value| value.as_bool()).unwrap();
        black_box((text("issue.title"), text("issue.user.login"), is_private));
    }
}

#[derive(Default)]
struct Keeper;

impl Receiver for Keeper {
    fn on_receive(&mut self, delivery: &mut Delivery) {
        match delivery.intent().text("subject") {
            Some("read") => _ = black_box(store::get("count").unwrap()),
            _ => _ = black_box(store::increment("count", 1).unwrap()),
        }
    }
}

wasmcast_guest::export!("Parser" => Parser, "Picker" => Picker, "Keeper" => Keeper);
