//! A delivery's fuel includes its callbacks, and the fuel of a call that never returns.

use std::time::Duration;

use wasmcast::{BroadcastResult, Extras, Failure, Filter, Flag, Host, Intent, Receiver, Registration, State, Value};

use crate::support::{assert_has, deliver, probe_host, to_probe};

const SMALL_LIMIT: u64 = 2_000_000;

/// Registers a receiver whose result costs the probe's callback far more than [`SMALL_LIMIT`] to read.
fn answer_at_length(host: &Host) -> Registration {
    let extras: Extras = (0..10_000).map(|number| (format!("k{number}"), Value::List(vec![Value::Null]))).collect();
    let result = BroadcastResult::new().with_extras(extras);
    let receiver = Receiver::new(Filter::new("QUESTION")).exported();
    host.register(receiver, move |delivery| delivery.set_result(result.clone()).unwrap()).unwrap()
}

fn relay() -> Intent {
    let empty = || Value::Map(Extras::new());
    to_probe("RELAY").extra("action", "QUESTION").extra("inner", empty()).extra("initial", empty())
}

#[tokio::test]
async fn a_result_callback_counts_towards_its_delivery() {
    let host = probe_host("").await;
    let _registration = answer_at_length(&host);
    let delivery = deliver(&host, relay().ordered()).await;
    assert_eq!(delivery.state(), State::Delivered);
    assert!(delivery.fuel() > SMALL_LIMIT, "{}", delivery.fuel());
}

#[tokio::test]
async fn a_timer_counts_towards_its_delivery() {
    let host = probe_host("limits.background.deadline = '1h'").await;
    deliver(&host, to_probe("LATER")).await;
    let with_timer = deliver(&host, to_probe("LATER").extra("ms", 1).ordered()).await.fuel();
    let before_timer = to_probe("LATER").extra("ms", 600_000).ordered().timeout(Duration::from_secs(1));
    let without_timer = deliver(&host, before_timer).await.fuel();
    assert!(0 < without_timer && without_timer + 500 < with_timer, "{without_timer} and {with_timer}");
}

#[tokio::test]
async fn a_callback_runs_under_the_limit_of_its_deliverys_lane() {
    let host = probe_host(&format!("limits.foreground.fuel = {SMALL_LIMIT}")).await;
    let _registration = answer_at_length(&host);
    assert_eq!(deliver(&host, relay().ordered()).await.state(), State::Delivered);
    let in_foreground = deliver(&host, relay().with_flag(Flag::Foreground).ordered()).await;
    assert_has(in_foreground.message().unwrap(), &[&format!("`fuel` limit of {SMALL_LIMIT}")]);
    assert!(in_foreground.fuel() > SMALL_LIMIT);
}

#[tokio::test]
async fn a_call_that_is_cut_off_reports_the_fuel_that_it_has_used() {
    let host = probe_host("limits.background = { fuel = 1_000_000_000_000_000, deadline = '2s' }").await;
    for (intent, least) in [(to_probe("SLEEP"), 1_000), (to_probe("SPIN"), 1_000_000)] {
        deliver(&host, to_probe("OK")).await;
        let delivery = deliver(&host, intent).await;
        assert_eq!(delivery.state(), State::Failed(Failure::Deadline));
        assert!(delivery.fuel() > least, "{}", delivery.fuel());
    }
    deliver(&host, to_probe("OK")).await;
    let expired = deliver(&host, to_probe("SPIN").ordered().timeout(Duration::from_secs(1))).await;
    assert_eq!(expired.state(), State::Failed(Failure::Expired));
    assert!(expired.fuel() > 1_000_000, "{}", expired.fuel());
}
