//! Seeded random histories, with calls that overlap, checked against what must always hold.

mod driver;
mod moves;

use self::driver::{Driver, PACKAGES};
use super::package::Usage;

const SEEDS: u64 = 300;
const MOVES: usize = 250;

#[test]
fn every_history_keeps_the_promises() {
    let mut outcomes = std::collections::BTreeSet::new();
    for seed in 0..SEEDS {
        let played = std::panic::catch_unwind(|| {
            let mut driver = Driver::new(seed);
            (0..MOVES).for_each(|_| driver.make_a_move());
            driver.drain();
            assert_all_answered(&driver);
            assert_nothing_is_left(&mut driver);
            driver.outcomes
        });
        outcomes.extend(played.unwrap_or_else(|_| panic!("seed {seed} broke a promise")));
    }
    // Histories that never got this far would prove little.
    let wanted = "delivered aborted replaced gone disabled stopped suspended not-exported sender-permission \
                  receiver-permission firewall trap deadline start killed bad-process overflow";
    let missing: Vec<_> = wanted.split_whitespace().filter(|outcome| !outcomes.contains(outcome)).collect();
    assert_eq!(missing, [""; 0]);
}

fn assert_all_answered(driver: &Driver) {
    assert!(driver.awaited_reports.is_empty(), "senders without a report: {:?}", driver.awaited_reports);
    assert!(driver.ended.is_empty(), "deliveries outside any report: {:?}", driver.ended);
    for (sender, number) in &driver.awaited_results {
        assert!(!driver.machine.is_live(*sender), "a running process never got result {number}");
    }
}

fn assert_nothing_is_left(driver: &mut Driver) {
    let machine = &driver.machine;
    assert!(machine.is_quiet() && machine.cascades.is_empty() && machine.due.is_empty());
    assert!(machine.serial.iter().all(|lane| lane.entries.is_empty()));
    for process in machine.processes.values() {
        assert!(process.mailbox.is_empty() && process.load.is_empty() && process.parked.is_empty());
    }
    assert!(machine.packages.values().all(|package| package.usage.unfinished == 0 && package.usage.log_bytes == 0));

    let machine = &mut driver.machine;
    PACKAGES.iter().for_each(|name| machine.uninstall(name, true).unwrap_or(()));
    for name in machine.host_receivers.keys().cloned().collect::<Vec<_>>() {
        machine.unregister(super::Owner::Host(0), &name).unwrap();
    }
    machine.drop_stickies(|_| true);
    assert!(machine.processes.is_empty() && machine.receivers.is_empty() && machine.index.is_empty());
    assert_eq!((machine.next_alarm(), machine.running_processes), (None, 0));
    assert_eq!(machine.packages[machine.host].usage, Usage::default());
}
