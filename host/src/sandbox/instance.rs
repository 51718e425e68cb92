//! One instance of a component: its start, its calls, and what its death is called.

use std::fmt::Write;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Weak};

use wasmtime::component::{ComponentNamedList, Lift, ResourceTableError, TypedFunc};
use wasmtime::{PoolConcurrencyLimitError, Store, Trap, WasmBacktrace};

use super::bindings::{DeliveryView, ViewParts, types};
use super::compile::Linked;
use super::engine::{TICKS_PER_SLICE, keep_ticking};
use super::{Guest, Kernel, Program, StateDir, VirtualWorld};
use crate::dispatch::{CallEnd, Failure, Fault, Instance, Work};
use crate::text::units::Size;
use crate::text::{clip, escape};

/// A call yields to other work after this much fuel, roughly 0.1 ms.
const FUEL_PER_SLICE: u64 = 500_000;
const SHOWN_FRAMES: usize = 16;

/// Where a process runs.
pub(crate) struct Surroundings {
    pub kernel: Weak<dyn Kernel>,
    pub instance: Instance,
    pub user: u32,
    pub state: Arc<StateDir>,
    /// In a scenario.
    pub world: Option<VirtualWorld>,
}

/// A call takes the instance, so that none can follow a fault or a cancelled call.
pub(crate) type Returned = (Option<Box<Running>>, CallEnd);

pub(crate) struct Running {
    store: Store<Guest>,
    exports: Exports,
}

struct Exports {
    instance: wasmtime::component::Instance,
    on_receive: TypedFunc<(DeliveryView<'static>,), ()>,
    on_timer: Option<TypedFunc<(u64,), ()>>,
    on_result: Option<TypedFunc<(u64, types::Outcome), ()>>,
}

async fn ticking<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    poll_fn(|context| {
        keep_ticking();
        future.as_mut().poll(context)
    })
    .await
}

fn refuel(store: &mut Store<Guest>, fuel: u64) -> wasmtime::Result<()> {
    store.data_mut().memory.refused = false;
    store.set_epoch_deadline(TICKS_PER_SLICE);
    store.set_fuel(fuel)
}

impl Running {
    /// Instantiates the component and runs its start hook, both on this one budget.
    pub(crate) async fn start(program: Arc<Program>, surroundings: Surroundings, fuel: u64) -> Returned {
        let started = async {
            let (mut running, linked) = Self::instantiate(&program, &surroundings, fuel).await?;
            running.call_hook::<()>(linked.on_start.as_ref(), fuel).await.map(|_| running)
        };
        match started.await {
            Ok(running) => (Some(running), CallEnd::default()),
            Err(fault) => (None, CallEnd { fuel: 0, fault: Some(fault) }),
        }
    }

    /// The names that the component says it implements, if it says.
    #[cfg(feature = "cli")]
    pub(crate) async fn receivers(
        program: Arc<Program>,
        surroundings: Surroundings,
    ) -> Result<Option<Vec<String>>, Fault> {
        let fuel = program.caps.background.fuel;
        let (mut running, linked) = Self::instantiate(&program, &surroundings, fuel).await?;
        Ok(running.call_hook::<(Vec<String>,)>(linked.receivers.as_ref(), fuel).await?.map(|(names,)| names))
    }

    async fn call_hook<T>(
        &mut self,
        hook: Option<&wasmtime::component::ComponentExportIndex>,
        fuel: u64,
    ) -> Result<Option<T>, Fault>
    where
        T: ComponentNamedList + Lift + Send + Sync + 'static,
    {
        let Some(hook) = hook else { return Ok(None) };
        let called = async {
            self.exports.instance.get_typed_func::<(), T>(&mut self.store, hook)?.call_async(&mut self.store, ()).await
        };
        let outcome = ticking(called).await;
        self.store.data().console.end_call();
        outcome.map(Some).map_err(|error| diagnose(self.store.data(), &error, fuel))
    }

    async fn instantiate<'a>(
        program: &'a Arc<Program>,
        surroundings: &Surroundings,
        fuel: u64,
    ) -> Result<(Box<Self>, &'a Linked), Fault> {
        let mut linked = &program.compiled.linked;
        let mut on_spare = false;
        loop {
            let mut store = Store::new(linked.pre.engine(), Guest::new(program.clone(), surroundings));
            check_guards(store.data())?;
            let error = match ticking(Self::set_up(&mut store, linked, fuel)).await {
                Ok(exports) => return Ok((Box::new(Self { store, exports }), linked)),
                Err(error) => error,
            };
            let pool_is_full = error.is::<PoolConcurrencyLimitError>() && !std::mem::replace(&mut on_spare, true);
            match pool_is_full.then(|| program.compiled.spare(&program.sandbox)).flatten() {
                Some(spare) => linked = spare,
                None => {
                    store.data().console.end_call();
                    return Err(diagnose(store.data(), &error, fuel));
                }
            }
        }
    }

    async fn set_up(store: &mut Store<Guest>, linked: &Linked, fuel: u64) -> wasmtime::Result<Exports> {
        let caps = store.data().program.caps;
        store.limiter(|guest| &mut guest.memory);
        store.set_hostcall_fuel(caps.memory.try_into().unwrap_or(usize::MAX));
        store.set_max_component_handles(caps.handles.saturating_mul(2));
        store.epoch_deadline_async_yield_and_update(TICKS_PER_SLICE);
        store.fuel_async_yield_interval(Some(FUEL_PER_SLICE))?;
        refuel(store, fuel)?;
        let instance = linked.pre.instantiate_async(&mut *store).await?;
        let on_receive = instance.get_typed_func(&mut *store, linked.on_receive)?;
        let on_timer = linked.on_timer.map(|hook| instance.get_typed_func(&mut *store, hook)).transpose()?;
        let on_result = linked.on_result.map(|hook| instance.get_typed_func(&mut *store, hook)).transpose()?;
        Ok(Exports { instance, on_receive, on_timer, on_result })
    }

    pub(crate) async fn call(mut self: Box<Self>, work: Work, fuel: u64) -> Returned {
        let outcome = ticking(self.enter(work, fuel)).await;
        let guest = self.store.data();
        guest.console.end_call();
        let fault = outcome.err().map(|error| diagnose(guest, &error, fuel));
        let fuel = fuel.saturating_sub(self.store.get_fuel().unwrap_or(0));
        (fault.is_none().then_some(self), CallEnd { fuel, fault })
    }

    async fn enter(&mut self, work: Work, fuel: u64) -> wasmtime::Result<()> {
        let store = &mut self.store;
        refuel(store, fuel)?;
        match (work, &self.exports.on_timer, &self.exports.on_result) {
            (Work::Deliver(visit), ..) => {
                let parts = ViewParts::new(&visit);
                shorten(self.exports.on_receive).call_async(store, (parts.view(),)).await
            }
            (Work::Timer(timer), Some(hook), _) => hook.call_async(store, (timer,)).await,
            (Work::Result(number @ 1.., result), _, Some(hook)) => {
                hook.call_async(store, (number, result.into())).await
            }
            _ => Ok(()),
        }
    }
}

/// `TypedFunc` is covariant in its parameters, so the one checked at the start takes any borrow.
fn shorten<'a>(func: TypedFunc<(DeliveryView<'static>,), ()>) -> TypedFunc<(DeliveryView<'a>,), ()> {
    func
}

fn check_guards(guest: &Guest) -> Result<(), Fault> {
    let Some((interface, permission)) =
        guest.program.guarded_imports().find(|(_, permission)| !guest.holds(permission))
    else {
        return Ok(());
    };
    let heading = guest.program.policy_heading();
    let message = format!(
        "it imports {interface}, which takes {permission}: list that in the manifest's `uses-permissions`, \
         and in `grant` under {heading} in the policy"
    );
    Err(Fault::new(Failure::Start, message))
}

fn diagnose(guest: &Guest, error: &wasmtime::Error, fuel: u64) -> Fault {
    let caps = &guest.program.caps;
    let cause = error.root_cause().to_string();
    let (failure, mut message) = if error.downcast_ref() == Some(&Trap::OutOfFuel) {
        (Failure::Fuel, format!("it used up its {fuel} fuel"))
    } else if guest.memory.refused {
        (Failure::Memory, format!("it died at the `memory` limit of {}: {cause}", Size(caps.memory)))
    } else if matches!(error.downcast_ref(), Some(ResourceTableError::Full)) {
        (Failure::Trap, format!("it passed the `handles` limit of {}", caps.handles))
    } else {
        (Failure::Trap, cause)
    };
    let frames = error.downcast_ref::<WasmBacktrace>().map_or(&[][..], WasmBacktrace::frames);
    let name = |frame: &wasmtime::FrameInfo| match frame.func_name() {
        Some(symbol) => format!("{:#}", rustc_demangle::demangle(&clip(symbol, 1024))),
        None => format!("function {}", frame.func_index()),
    };
    let mut names: Vec<String> = frames.iter().map(name).collect();
    names.dedup();
    // The frames of the panic itself say nothing about its cause.
    let own_code = names.iter().rposition(|name| name.contains("panicking::")).map_or(0, |last| last + 1);
    for name in names.iter().skip(own_code).take(SHOWN_FRAMES) {
        write!(message, "\n  at {}", escape(&clip(name, 200))).ok();
    }
    Fault::new(failure, message)
}
