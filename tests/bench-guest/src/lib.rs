//! The smallest receivers that `scripts/bench` measures, so that they hide the least of the host's cost.

use std::hint::black_box;

use wasmcast_guest::{Delivery, Receiver};

#[derive(Default)]
struct Reader;

impl Receiver for Reader {
    fn on_receive(&mut self, delivery: &mut Delivery) {
        black_box(delivery.intent().text("subject").map(str::len));
    }
}

#[derive(Default)]
struct Worker;

impl Receiver for Worker {
    fn on_receive(&mut self, delivery: &mut Delivery) {
        let rounds = 0..delivery.intent().int("rounds").unwrap_or(i64::MAX);
        black_box(rounds.fold(1, |state: i64, round| (state ^ round).wrapping_mul(0x0100_0000_01b3).rotate_left(5)));
    }
}

wasmcast_guest::export!("Reader" => Reader, "Worker" => Worker);
