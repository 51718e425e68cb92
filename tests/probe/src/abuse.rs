//! Attempts to exhaust or read the host.

use std::hash::BuildHasher;
use std::hint::black_box;
use std::io::Read;
use std::time::{Duration, Instant, SystemTime};

use wasmcast_guest::{Filter, Intent, Refusal, after, register, send, send_ordered};

const MEGABYTE: usize = 1_000_000;

pub fn run(order: &str, intent: &Intent) -> Option<String> {
    let filler = || "x".repeat(intent.int("bytes").unwrap_or(0) as usize);
    Some(match order {
        "SPIN" => loop {
            black_box(());
        },
        "SLEEP" => {
            let began = Instant::now();
            std::thread::sleep(Duration::from_millis(intent.int("ms").unwrap_or(3_600_000) as u64));
            format!("slept {} ms", began.elapsed().as_millis())
        }
        "GROW" => loop {
            black_box(Vec::<u8>::with_capacity(MEGABYTE).leak());
        },
        "PANIC" => panic!("{}", intent.text("message").unwrap_or("the probe was told to panic")),
        "RECURSE" => recurse(0).to_string(),
        "EXIT" => std::process::exit(3),
        "PRINT" => {
            let block = "\x1b]0;owned\x07\x1b[2J\x1b[31mred\r\u{9b}1m<b>&</b> all work and no play\n".repeat(1000);
            (0..(100 * MEGABYTE).div_ceil(block.len())).for_each(|_| print!("{block}"));
            String::new()
        }
        "STORM" => (0..2)
            .filter_map(|_| send(Intent::new("probe.STORM")).err())
            .take(1)
            .map(|refusal| refusal.to_string())
            .collect(),
        "HOARD_TIMERS" => until_refused(|_| after(Duration::from_secs(3600), || {}).map(drop)),
        "HOARD_RECEIVERS" => {
            until_refused(|number| register(&format!("R{number}"), Filter::new(filler() + "A"), |_| {}).map(drop))
        }
        "HOARD_STICKIES" => {
            until_refused(|number| send(Intent::new(format!("S{number}")).extra("x", filler()).sticky()))
        }
        "HOARD_SENDS" => until_refused(|_| send_ordered(Intent::new("probe.OK").extra("x", filler()), drop)),
        "HOARD_HANDLES" => loop {
            std::mem::forget(wasip2::clocks::monotonic_clock::subscribe_duration(1));
        },
        "SURROUNDINGS" => {
            let (variables, arguments) = (std::env::vars().count(), std::env::args().count());
            let input = std::io::stdin().read_to_end(&mut Vec::new()).unwrap_or(0);
            format!("{variables} variables, {arguments} arguments, {input} bytes of input")
        }
        "ENTROPY" => {
            let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
            format!("{} {}", now.as_millis(), std::hash::RandomState::new().hash_one(0))
        }
        _ => return None,
    })
}

fn until_refused(mut attempt: impl FnMut(usize) -> Result<(), Refusal>) -> String {
    let refusal =
        (0..usize::MAX).find_map(|number| attempt(number).err().map(|refusal| format!("{refusal} after {number}")));
    refusal.unwrap_or_default()
}

#[inline(never)]
fn recurse(depth: u64) -> u64 {
    if black_box(depth) == u64::MAX { 0 } else { black_box(recurse(depth + 1)) + 1 }
}
