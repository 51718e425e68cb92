//! A package that does what it is told, and misbehaves on request. The action says what, the extras say how.
//! Whatever it has to report is appended to the result's data and logged.

mod abuse;
mod broadcasts;
mod files;
mod store;
mod structured;
mod web;

use wasmcast_guest::{Delivery, Receiver, config, log};

fn answer(delivery: &mut Delivery, text: &str) {
    log::info!("{text}");
    delivery.edit_result(|result| result.data.get_or_insert_default().push_str(text)).ok();
}

fn describe<T: std::fmt::Display, E: std::fmt::Display>(outcome: Result<T, E>) -> String {
    outcome.map_or_else(|error| format!("error: {error}"), |value| value.to_string())
}

#[derive(Default)]
struct Probe {
    calls: i64,
}

impl Receiver for Probe {
    fn on_receive(&mut self, delivery: &mut Delivery) {
        self.calls += 1;
        let intent = delivery.intent().clone();
        let order = intent.action().strip_prefix("probe.").unwrap_or_default();
        let reply = match order {
            "OK" => return,
            "COUNT" => self.calls.to_string(),
            "FILE" => describe(files::run(&intent)),
            "STORE" => describe(store::run(&intent)),
            "FETCH" => describe(web::fetch(&intent)),
            "REQUEST" => describe(web::request(&intent)),
            "CONNECT" => describe(web::connect(&intent)),
            _ if structured::ORDERS.contains(&order) => describe(structured::run(order, &intent, delivery)),
            _ => match abuse::run(order, &intent) {
                Some(reply) => reply,
                None => describe(broadcasts::run(order, &intent, delivery)),
            },
        };
        if !reply.is_empty() {
            answer(delivery, &reply);
        }
    }
}

fn start() {
    if let Some(order) = config("on-start") {
        abuse::run(&order, &wasmcast_guest::Intent::default());
    }
}

wasmcast_guest::export!(start: start, "Probe" => Probe, "Apart" => Probe);
