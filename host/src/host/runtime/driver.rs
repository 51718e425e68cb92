//! Runs the calls that the dispatcher schedules.
//!
//! A thread switch costs as much as thirty calls, so the driver first polls each call once on the current thread. Only
//! a call that is still pending after that poll becomes a task. The driver never awaits, so a caller that drops its
//! future cannot interrupt a call halfway.

use std::any::Any;
use std::cell::Cell;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::task::AbortHandle;
use tracing::Instrument;

use super::alarms::HEARTBEAT;
use super::lock::Locked;
use super::time_slices::SlicedCall;
use super::waiters::WaiterKey;
use super::{Core, Delivery, Native};
use crate::dispatch::{Call, CallEnd, Dispatcher, Fault, GuestView, Instance, Share, Time, Work};
use crate::host::telemetry::log;
use crate::report::{Failure, Report};
use crate::sandbox::{CallFuture, CallResult, Driver, Environment, GuestInstance, Link, keep_ticking};

/// After this long, a driver hands the remaining work to a new task, so that the task it runs on can continue.
const TIME_SLICE: Duration = Duration::from_millis(2);
/// A call that takes longer than this is worth a thread switch, so a second driver is spawned for other ready work.
const SLOW_CALL: Duration = Duration::from_micros(50);

thread_local! {
    /// The host whose driver is polling a guest on this thread. That driver resumes as soon as the poll returns.
    static POLLING_FOR: Cell<*const Core> = const { Cell::new(std::ptr::null()) };
}

/// The guest instance or native receiver behind a process.
#[derive(Default)]
pub(crate) struct ProcessSlot {
    /// The instance, between calls. A running call takes ownership of it.
    guest: Option<Box<GuestInstance>>,
    pub native: Option<Native>,
    /// Whether the last call finished in its first poll and within [`SLOW_CALL`].
    is_fast: bool,
    /// The number of the running call, or 0 between calls.
    call: u64,
    task: Option<AbortOnDrop>,
}

impl ProcessSlot {
    pub(crate) fn native(native: Option<Native>) -> Self {
        Self { native, ..Self::default() }
    }
}

struct AbortOnDrop(Option<AbortHandle>);

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        if let Some(task) = &self.0 {
            task.abort();
        }
    }
}

struct Job {
    instance: Instance,
    number: u64,
    is_guest: bool,
    share: Share,
    future: CallFuture,
}

impl Job {
    #[inline(always)] // Avoids copying the result on the hot path.
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<CallResult> {
        if self.is_guest {
            keep_ticking();
        }
        catch_unwind(AssertUnwindSafe(|| self.future.as_mut().poll(context)))
            .unwrap_or_else(|panic| Poll::Ready(failed(Fault::new(Failure::Trap, describe_panic(&*panic)))))
    }
}

#[derive(Clone, Copy)]
enum Timing {
    /// The call was polled once on the driver's thread, starting at this time.
    InPlace(Time),
    /// The call finished as a separate task, in which it used this much processor time.
    InSlices(Duration),
}

impl Timing {
    fn report(self, dispatcher: &mut Dispatcher, guest: Instance) {
        match self {
            // A guest yields after a few milliseconds, so a poll this long means that the host was paused.
            Self::InPlace(began) if dispatcher.now() - began >= HEARTBEAT => {
                let delay = dispatcher.now() - began;
                dispatcher.guest(guest).note_delay(delay);
            }
            Self::InPlace(_) => {}
            Self::InSlices(time) => dispatcher.guest(guest).note_processor_time(time),
        }
    }
}

fn failed(fault: Fault) -> CallResult {
    (None, CallEnd { fuel: 0, fault: Some(fault) })
}

fn describe_panic(panic: &(dyn Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref::<&str>().copied());
    format!("the application's code panicked: {}", text.unwrap_or("(no panic message)"))
}

impl Core {
    pub(super) fn drive_ready(&self) {
        let mut locked = self.lock();
        locked.driver_spawned = false;
        self.drive(locked, None);
    }

    /// Runs calls until the report for `goal` is available, no call is ready, or the time slice has ended.
    pub(super) fn drive<'a>(&'a self, mut locked: Locked<'a>, goal: Option<WaiterKey>) -> Option<Report> {
        let slice_end = locked.dispatcher.now() + TIME_SLICE;
        let mut runtime = None;
        loop {
            locked.run_commands();
            if let Some(report) = goal.and_then(|goal| locked.take_report(goal)) {
                return Some(report);
            }
            let began = locked.dispatcher.now();
            if began >= slice_end {
                locked.should_yield = true;
                return None;
            }
            let process = locked.dispatcher.pop_ready()?;
            let Some(call) = locked.dispatcher.begin(process) else { continue };
            let (mut job, is_fast) = self.prepare(&mut locked, call);
            locked.will_drive = is_fast;
            drop(locked);

            runtime.get_or_insert_with(|| self.runtime.enter());
            let outer = POLLING_FOR.replace(if job.is_guest { self } else { std::ptr::null() });
            let polled = job.poll(&mut Context::from_waker(Waker::noop()));
            POLLING_FOR.set(outer);
            locked = match polled {
                Poll::Ready(returned) => {
                    let Job { instance, number, future, .. } = job;
                    drop(future);
                    self.complete(instance, number, returned, Timing::InPlace(began))
                }
                Poll::Pending => self.detach(job, began),
            };
        }
    }

    #[inline(always)] // Avoids copying the work and the job on the hot path.
    fn prepare(&self, locked: &mut Locked<'_>, Call { instance, fuel, work }: Call) -> (Job, bool) {
        let state = &mut **locked;
        state.calls += 1;
        let traced = tracing::level_enabled!(tracing::Level::INFO);
        let span = traced.then(|| log::call_span(state.dispatcher.package_of(instance.process), &work));
        let span = span.filter(|span| !span.is_disabled());
        let mut spare = ProcessSlot::default();
        let slot = state.slots.entry(instance.process).map_or(&mut spare, |slot| slot.or_default());
        slot.call = state.calls;
        let future: CallFuture = match (work, slot.guest.take(), &slot.native) {
            (Work::Start { package, share }, ..) if let Some(program) = state.programs.get(&package) => {
                let environment = Environment {
                    link: Link::new(self.weak_self.clone(), instance),
                    share,
                    state: self.state_dir.clone(),
                    simulation: None,
                };
                Box::pin(GuestInstance::start(program.clone(), environment, fuel))
            }
            (work, Some(guest), _) => guest.call(work, fuel),
            (Work::Deliver(info), None, Some(native)) => {
                let native = native.clone();
                let delivery = Delivery { core: self.weak_self.clone(), instance, info };
                Box::pin(async move { (None, CallEnd { fuel: 0, fault: native.call(delivery).await.err() }) })
            }
            _ => Box::pin(async {
                failed(Fault::new(Failure::Start, "the receiver's process has no running instance to call"))
            }),
        };
        let future = if let Some(span) = span { Box::pin(future.instrument(span)) } else { future };
        let share = state.dispatcher.share_of(instance.process);
        (Job { instance, number: slot.call, is_guest: slot.native.is_none(), share, future }, slot.is_fast)
    }

    #[inline(always)] // Avoids copying the result and the lock guard on the hot path.
    fn complete(&self, instance: Instance, number: u64, (guest, end): CallResult, timing: Timing) -> Locked<'_> {
        let mut locked = self.lock();
        let state = &mut *locked;
        let is_fast = matches!(timing, Timing::InPlace(began) if state.dispatcher.now() - began < SLOW_CALL);
        // Put the instance back in its slot first. Completing the call may terminate the process, and the `Discard`
        // command must then find the instance.
        match state
            .slots
            .get_mut(instance.process)
            .filter(|slot| slot.call == number && state.dispatcher.is_live(instance))
        {
            Some(slot) => {
                slot.guest = guest;
                slot.is_fast = is_fast;
                slot.call = 0;
                // The slot's task may be the one that is running now, so it must not be aborted.
                if let Some(task) = &mut slot.task {
                    task.0 = None;
                }
                if !is_fast && slot.native.is_none() {
                    timing.report(&mut state.dispatcher, instance);
                }
                state.dispatcher.complete(instance, end);
            }
            None => locked.drop_after_unlock(guest),
        }
        locked
    }

    /// Moves a call that is still pending after its first poll to a task of its own.
    #[cold]
    fn detach(&self, mut job: Job, began: Duration) -> Locked<'_> {
        let Job { instance, number, is_guest, share, .. } = job;
        let task = self.weak_self.upgrade().map(|core| {
            let task = self.runtime.spawn(async move {
                let link = Link::new(core.weak_self.clone(), instance);
                let sliced_call = SlicedCall { processors: core.processors.clone(), share, link };
                let (returned, computed) = match is_guest {
                    true => sliced_call.run(|context| job.poll(context)).await,
                    false => (poll_fn(|context| job.poll(context)).await, Duration::ZERO),
                };
                drop(job);
                core.drive(core.complete(instance, number, returned, Timing::InSlices(computed)), None);
            });
            task.abort_handle()
        });
        let mut locked = self.lock();
        let state = &mut *locked;
        let alive = state.dispatcher.is_live(instance);
        match state.slots.get_mut(instance.process).filter(|_| alive) {
            Some(slot) if slot.call == number => {
                slot.task = Some(AbortOnDrop(task));
                state.dispatcher.watch(instance);
                if is_guest {
                    Timing::InPlace(began).report(&mut state.dispatcher, instance);
                }
            }
            Some(_) => {}
            None => locked.drop_after_unlock(AbortOnDrop(task)),
        }
        locked
    }
}

impl Driver for Core {
    fn with_guest(&self, caller: Instance, action: &mut dyn FnMut(&mut GuestView<'_>)) {
        let mut locked = self.lock();
        locked.will_drive = std::ptr::eq(POLLING_FOR.get(), self);
        action(&mut locked.dispatcher.guest(caller));
    }
}
