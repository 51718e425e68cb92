//! Makes a guest that spends its time in host calls give up its thread, as fuel does for a guest that computes.
//!
//! Once a call has yielded, its deadline can stop it and other calls can run. Reading the clock at each host call would
//! be slow, so a background thread counts ticks while guests run, and sleeps while no guest runs.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::Poll;
use std::thread::{self, Thread};
use std::time::Duration;

use wasmtime::{CallHook, CallHookHandler, StoreContextMut};

use super::fuel::set_fuel;
use crate::sandbox::Guest;

const TICK: Duration = Duration::from_millis(2);
/// The length of a time slice. With only one tick in a slice, even the shortest call could be interrupted.
const TICKS_PER_SLICE: u64 = 2;

static TICKS: AtomicU64 = AtomicU64::new(0);
static RECENTLY_ACTIVE: AtomicBool = AtomicBool::new(false);
static TICKER: OnceLock<Thread> = OnceLock::new();

pub(crate) fn start_ticker() -> std::io::Result<()> {
    let ticker = thread::Builder::new().name("wasmcast-tick".into()).stack_size(128 << 10).spawn(tick)?;
    TICKER.get_or_init(|| ticker.thread().clone());
    Ok(())
}

fn tick() {
    loop {
        thread::park();
        while RECENTLY_ACTIVE.swap(false, Ordering::Relaxed) {
            for _ in 0..=TICKS_PER_SLICE {
                thread::sleep(TICK);
                TICKS.fetch_add(1, Ordering::Relaxed);
            }
        }
    }
}

/// Keeps the ticker thread awake. Call this before guest code runs. Without these calls the thread sleeps, so that an
/// idle host uses no CPU time.
#[inline]
pub(crate) fn keep_ticking() {
    if !RECENTLY_ACTIVE.load(Ordering::Relaxed) {
        RECENTLY_ACTIVE.store(true, Ordering::Relaxed);
        if let Some(ticker) = TICKER.get() {
            ticker.unpark();
        }
    }
}

/// Returns the tick at which a time slice that begins now ends.
#[inline]
pub(super) fn slice_end() -> u64 {
    TICKS.load(Ordering::Relaxed) + TICKS_PER_SLICE
}

/// Updates the fuel gauge at each host call, and yields first if the guest's time slice has ended.
pub(super) struct YieldHook;

type HookFuture<'a> = Pin<Box<dyn Future<Output = wasmtime::Result<()>> + Send + 'a>>;

// This avoids `async_trait`, which would allocate at every call into or out of the guest. Boxing an empty future
// allocates nothing.
impl CallHookHandler<Guest> for YieldHook {
    fn handle_call_event<'a, 'b, 'c>(&'a self, mut store: StoreContextMut<'b, Guest>, event: CallHook) -> HookFuture<'c>
    where
        'a: 'c,
        'b: 'c,
    {
        match event {
            CallHook::CallingHost => store.data().fuel.set_left(store.get_fuel().unwrap_or(0)),
            CallHook::ReturningFromHost if let Some(fuel) = store.data_mut().next_fuel_limit.take() => {
                set_fuel(&mut store, fuel);
            }
            _ => {}
        }
        if !matches!(event, CallHook::CallingHost) || TICKS.load(Ordering::Relaxed) < store.data().slice_end {
            return Box::pin(poll_fn(|_| Poll::Ready(Ok(()))));
        }
        let mut has_yielded = false;
        Box::pin(poll_fn(move |context| {
            if std::mem::replace(&mut has_yielded, true) {
                store.data_mut().slice_end = slice_end();
                return Poll::Ready(Ok(()));
            }
            context.waker().wake_by_ref();
            Poll::Pending
        }))
    }
}
