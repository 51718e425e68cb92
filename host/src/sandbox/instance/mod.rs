//! One instance of a component: how it starts, how it is called, and how its traps become failures.

mod backtrace;
pub(super) mod blocking;
mod fuel;
pub(super) mod guest;
pub(super) mod link;
pub(super) mod log;
mod memory;
#[cfg(all(target_os = "linux", feature = "cli"))]
pub(super) mod signals;
pub(super) mod yielding;

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;

use wasmtime::component::{ComponentExportIndex, ComponentNamedList, Lift, Lower, ResourceTableError, TypedFunc};
use wasmtime::{PoolConcurrencyLimitError, Store, Trap, WasmBacktrace};

use self::fuel::{FuelGauge, set_fuel, unreported_fuel};
use self::link::Link;
use self::memory::Denial;
#[cfg(all(target_os = "linux", feature = "cli"))]
use self::signals::with_trap_handlers;
use self::yielding::{YieldHook, slice_end};
use super::compile::{Compiled, Linked};
use super::imports::bindings::{DeliveryView, ViewParts, types};
use super::imports::extras::{json_texts, without_structured};
use super::imports::structured::CallInput;
use super::{Guest, Program, Simulation};
use crate::dispatch::{CallEnd, DeliveryInfo, Fault, FuelLimit, Resource, Share, Work};
use crate::report::Failure;
use crate::state::StateDir;

/// A call yields to other work after this much fuel, which is roughly 0.5 ms. Its first yield costs a thread switch of
/// about 20 µs.
const FUEL_PER_SLICE: u64 = 2_000_000;

/// The host services that a process runs with.
pub(crate) struct Environment {
    pub link: Link,
    pub share: Share,
    pub state: Arc<StateDir>,
    /// `Some` in a scenario.
    pub simulation: Option<Simulation>,
}

/// The result of a call. A call consumes the instance and returns it only on success, so no call can follow a fault or
/// a cancellation.
pub(crate) type CallResult = (Option<Box<GuestInstance>>, CallEnd);

/// A running call. Call [`keep_ticking`](super::keep_ticking) before each poll.
pub(crate) type CallFuture = Pin<Box<dyn Future<Output = CallResult> + Send>>;

pub(crate) struct GuestInstance {
    store: Store<Guest>,
    exports: Exports,
    /// The same gauge as in the store.
    fuel: Arc<FuelGauge>,
}

struct Exports {
    instance: wasmtime::component::Instance,
    on_receive: OnReceive<'static>,
    // Most processes never use these exports, so a start keeps only their indices.
    on_timer: Option<ComponentExportIndex>,
    on_result: Option<ComponentExportIndex>,
}

#[inline(always)] // Saves a warm call a function call around two small setters.
fn refuel(store: &mut Store<Guest>, fuel: u64) {
    store.data_mut().slice_end = slice_end();
    set_fuel(store, FuelLimit { limit: fuel, left: fuel });
}

#[cfg(not(all(target_os = "linux", feature = "cli")))]
fn with_trap_handlers<T>(poll: impl FnOnce() -> T) -> T {
    poll()
}

/// Runs a future that enters the guest, and reports the guest's fuel at each pause.
#[inline(always)] // Saves a warm call a copy of its future.
async fn run_guest<T>(fuel: &FuelGauge, call: impl Future<Output = T>) -> T {
    let mut call = pin!(call);
    poll_fn(|context| {
        let polled = with_trap_handlers(|| call.as_mut().poll(context));
        if polled.is_pending() {
            fuel.report();
        }
        polled
    })
    .await
}

impl GuestInstance {
    /// Instantiates the component and runs its start hook. Both share one budget of fuel.
    pub(crate) async fn start(program: Arc<Program>, environment: Environment, fuel: u64) -> CallResult {
        let started = async {
            let (mut guest, linked) = Self::instantiate(&program, &environment, fuel).await?;
            let fault = guest.call_hook::<()>(linked.on_start.as_ref()).await.err();
            let end = CallEnd { fuel: unreported_fuel(&guest.store), fault };
            Ok((end.fault.is_none().then_some(guest), end))
        };
        started.await.unwrap_or_else(|fault| (None, CallEnd { fuel: 0, fault: Some(fault) }))
    }

    /// Returns the names of the receivers that the component implements, or `None` if the component does not list them.
    #[cfg(feature = "cli")]
    pub(crate) async fn receivers(
        program: Arc<Program>,
        environment: Environment,
    ) -> Result<Option<Vec<String>>, Fault> {
        let fuel = program.limits.background.fuel;
        let (mut guest, linked) = Self::instantiate(&program, &environment, fuel).await?;
        Ok(guest.call_hook::<(Vec<String>,)>(linked.receivers.as_ref()).await?.map(|(names,)| names))
    }

    async fn call_export<Params, Results>(
        &mut self,
        export: &ComponentExportIndex,
        params: Params,
    ) -> wasmtime::Result<Results>
    where
        Params: ComponentNamedList + Lower + Send + Sync,
        Results: ComponentNamedList + Lift + Send + Sync + 'static,
    {
        let function = self.exports.instance.get_typed_func(&mut self.store, export)?;
        run_guest(&self.fuel, function.call_async(&mut self.store, params)).await
    }

    async fn call_hook<T>(&mut self, hook: Option<&ComponentExportIndex>) -> Result<Option<T>, Fault>
    where
        T: ComponentNamedList + Lift + Send + Sync + 'static,
    {
        let Some(hook) = hook else { return Ok(None) };
        let outcome = self.call_export(hook, ()).await;
        let outcome = outcome.map(Some).map_err(|error| diagnose(self.store.data(), &error));
        self.store.data_mut().end_call();
        outcome
    }

    async fn instantiate<'a>(
        program: &'a Arc<Program>,
        environment: &Environment,
        fuel: u64,
    ) -> Result<(Box<Self>, &'a Linked), Fault> {
        let compiled = match program.code.get() {
            Some(compiled) => compiled,
            None => Box::pin(environment.link.wait_for(Resource::Thread, load_code(program))).await?,
        };
        let mut linked = &compiled.linked;
        let mut on_fallback = false;
        loop {
            let mut store = Store::new(linked.pre.engine(), Guest::new(program.clone(), environment));
            check_import_permissions(store.data())?;
            let gauge = store.data().fuel.clone();
            let error = match run_guest(&gauge, Self::set_up(&mut store, linked, fuel)).await {
                Ok(exports) => return Ok((Box::new(Self { store, exports, fuel: gauge }), linked)),
                Err(error) => error,
            };
            let pool_is_full = error.is::<PoolConcurrencyLimitError>() && !std::mem::replace(&mut on_fallback, true);
            match pool_is_full.then(|| compiled.fallback(&program.sandbox)).flatten() {
                Some(fallback) => linked = fallback,
                None => {
                    store.data_mut().memory.note_failure(&error);
                    let fault = diagnose(store.data(), &error);
                    store.data_mut().end_call();
                    gauge.set_left(store.get_fuel().unwrap_or(0));
                    gauge.report();
                    return Err(fault);
                }
            }
        }
    }

    async fn set_up(store: &mut Store<Guest>, linked: &Linked, fuel: u64) -> wasmtime::Result<Exports> {
        let limits = store.data().program.limits;
        store.limiter_async(|guest| &mut guest.memory);
        store.set_hostcall_fuel(limits.memory.try_into().unwrap_or(usize::MAX));
        store.set_max_component_handles(limits.handles.saturating_mul(2));
        store.call_hook_async(YieldHook);
        store.fuel_async_yield_interval(Some(FUEL_PER_SLICE))?;
        refuel(store, fuel);
        let instance = linked.pre.instantiate_async(&mut *store).await?;
        let on_receive = instance.get_typed_func(&mut *store, linked.on_receive)?;
        Ok(Exports { instance, on_receive, on_timer: linked.on_timer, on_result: linked.on_result })
    }

    /// Starts a call. Deliveries use a separate future type, which is small and therefore cheap to create.
    pub(crate) fn call(self: Box<Self>, work: Work, fuel: u64) -> CallFuture {
        match work {
            Work::Deliver(info) => Box::pin(self.deliver(info, fuel)),
            callback => Box::pin(self.run_callback(callback, fuel)),
        }
    }

    async fn deliver(mut self: Box<Self>, info: DeliveryInfo, fuel: u64) -> CallResult {
        refuel(&mut self.store, fuel);
        let guest = self.store.data_mut();
        guest.input = CallInput::Intent(info.intent.clone());
        let json = if guest.defers_extras { Vec::new() } else { json_texts(info.intent.extras()) };
        let parts = ViewParts::new(&info, &json);
        let view = parts.view();
        let on_receive = shorten_lifetime(self.exports.on_receive);
        let outcome = run_guest(&self.fuel, on_receive.call_async(&mut self.store, (&view,))).await;
        self.finish_call(outcome)
    }

    async fn run_callback(mut self: Box<Self>, work: Work, fuel: u64) -> CallResult {
        refuel(&mut self.store, fuel);
        let outcome = match (work, self.exports.on_timer, self.exports.on_result) {
            (Work::Timer(timer), Some(hook), _) => self.call_export(&hook, (timer,)).await,
            (Work::Result(number @ 1.., mut result), _, Some(hook)) => {
                let guest = self.store.data_mut();
                let shown =
                    if guest.defers_extras { without_structured(&result.extras) } else { result.extras.clone() };
                guest.input = CallInput::Outcome(std::mem::replace(&mut result.extras, shown));
                self.call_export(&hook, (number, types::Outcome::from(result))).await
            }
            _ => Ok(()),
        };
        self.finish_call(outcome)
    }

    #[inline(always)] // Lets a warm call build its outcome in place.
    fn finish_call(mut self: Box<Self>, outcome: wasmtime::Result<()>) -> CallResult {
        self.store.data_mut().input = CallInput::Empty;
        let fault = outcome.err().map(|error| diagnose(self.store.data(), &error));
        self.store.data_mut().end_call();
        let fuel = unreported_fuel(&self.store);
        (fault.is_none().then_some(self), CallEnd { fuel, fault })
    }
}

type OnReceive<'a> = TypedFunc<(&'a DeliveryView<'a>,), ()>;

/// Shortens the lifetime of the function's parameter. `TypedFunc` is covariant in its parameters, so the function that
/// was type-checked at startup accepts any lifetime.
fn shorten_lifetime<'a>(func: OnReceive<'static>) -> OnReceive<'a> {
    func
}

async fn load_code(program: &Arc<Program>) -> Result<&Compiled, Fault> {
    let loaded = program.clone().load_code().await;
    let failed = || Fault::new(Failure::Start, loaded.err().map(|error| error.to_string()).unwrap_or_default());
    program.code.get().ok_or_else(failed)
}

/// Fails unless the package holds the permission for each custom import that its component uses.
fn check_import_permissions(guest: &Guest) -> Result<(), Fault> {
    let Some((interface, permission)) =
        guest.program.guarded_imports().find(|(_, permission)| !guest.holds(permission))
    else {
        return Ok(());
    };
    let heading = guest.program.policy_heading();
    let message = format!(
        "the plugin imports {interface}, which requires {permission}; add that permission to `uses-permissions` in \
         the manifest, and to `grant` under {heading} in the policy"
    );
    Err(Fault::new(Failure::Start, message))
}

/// Converts the error of a call into a fault that names any limit that was hit, with the guest's backtrace.
#[cold]
fn diagnose(guest: &Guest, error: &wasmtime::Error) -> Fault {
    let limits = &guest.program.limits;
    let cause = error.root_cause().to_string();
    let (failure, mut message) = if error.downcast_ref() == Some(&Trap::OutOfFuel) {
        let fix = "do less work, or raise `fuel` under [limits.background] (or [limits.foreground]) in the policy";
        (Failure::Fuel, format!("the call exceeded its `fuel` limit of {}; {fix}", guest.fuel_limit))
    } else if let Some(Denial::Limit(key, limit)) = guest.memory.denial {
        let fix = format!("use less memory, or raise `{key}` under [limits] in the policy");
        (Failure::Memory, format!("the plugin needed more than the `{key}` limit of {limit} ({cause}); {fix}"))
    } else if let Some(Denial::System) = guest.memory.denial {
        let message = format!("the operating system refused to allocate memory for the plugin: {cause}");
        return Fault::shortage(Failure::Memory, message);
    } else if matches!(error.downcast_ref(), Some(ResourceTableError::Full)) {
        let fix = "close unused streams and other resources, or raise the limit in the policy";
        (Failure::Trap, format!("the plugin exceeded the `handles` limit of {}; {fix}", limits.handles))
    } else {
        (Failure::Trap, cause)
    };
    if let Some(backtrace) = error.downcast_ref::<WasmBacktrace>() {
        backtrace::append(&mut message, backtrace);
    }
    Fault::new(failure, message)
}
