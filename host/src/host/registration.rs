//! Receivers that the application registers at run time.

use std::sync::{Arc, Weak};

use super::changes::APPLICATION;
use super::runtime::{Core, Native, ProcessSlot};
use super::{Delivery, Error, Host};
use crate::admin::{self, Change, Installed, Source, Turn, load};
use crate::catalog::{PackageKey, RegisterRequest};
use crate::dispatch::{Fault, Registrant};
use crate::intent::{Filter, Intent, ReceiverPath, Users};
use crate::package::Manifest;
use crate::policy::Policy;
use crate::report::Refusal;

/// Begins the names that the host gives to receivers that are registered without one.
pub(crate) const UNNAMED_RECEIVER: &str = "Receiver";

/// A receiver to register. A bare [`Filter`] converts to one that hears only the host and system, in user 0.
#[derive(Clone, Debug)]
pub struct Receiver(RegisterRequest);

impl Receiver {
    /// Hears the intents that match, from the host and system, in user 0.
    pub fn new(filter: Filter) -> Self {
        Self(RegisterRequest { filter, ..RegisterRequest::default() })
    }

    /// Is `host/NAME` in reports and to the firewall. Otherwise it gets a number.
    pub fn named(self, name: impl Into<String>) -> Self {
        Self(RegisterRequest { name: name.into(), ..self.0 })
    }

    /// Lets packages that are not system reach it.
    pub fn exported(self) -> Self {
        Self(RegisterRequest { exported: true, ..self.0 })
    }

    /// Hears only senders that hold this permission.
    pub fn permission(self, permission: impl Into<String>) -> Self {
        Self(RegisterRequest { permission: Some(permission.into()), ..self.0 })
    }

    /// Listens to another user, or to all.
    pub fn for_users(self, users: impl Into<Users>) -> Self {
        Self(RegisterRequest { users: Some(users.into()), ..self.0 })
    }
}

impl From<Filter> for Receiver {
    fn from(filter: Filter) -> Self {
        Self::new(filter)
    }
}

/// Keeps a receiver registered. Dropping it unregisters.
#[derive(Debug)]
#[must_use = "dropping it unregisters the receiver; call `detach` to keep it"]
pub struct Registration {
    core: Weak<Core>,
    name: String,
    /// For a component: the package that was made for it.
    package: Option<(PackageKey, Arc<Manifest>)>,
    sticky: Option<Intent>,
}

impl Registration {
    /// The receiver's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The first sticky that matched when it was registered. All of them are also replayed to it.
    pub fn sticky(&self) -> Option<&Intent> {
        self.sticky.as_ref()
    }

    /// Adds a filter, and returns the first sticky that it matches. Those are replayed.
    pub fn add_filter(&self, filter: Filter) -> Result<Option<Intent>, Refusal> {
        let request = RegisterRequest { name: self.name.clone(), filter, ..RegisterRequest::default() };
        self.core.upgrade().ok_or(Refusal::ShuttingDown)?.with(|dispatcher| {
            let owner = match &self.package {
                None => Registrant::Host(0),
                Some((key, _)) if dispatcher.catalog().package(*key).is_some() => Registrant::Package(*key),
                Some(_) => return Err(Refusal::NotRegistered),
            };
            Ok(dispatcher.register(owner, request)?.sticky)
        })
    }

    /// Leaves the receiver registered for as long as the host runs.
    pub fn detach(mut self) {
        self.core = Weak::new();
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let Some(core) = self.core.upgrade() else { return };
        let Some((key, manifest)) = self.package.take() else {
            core.with(|dispatcher| dispatcher.unregister(Registrant::Host(0), &self.name)).ok();
            return;
        };
        // The receiver goes at once, though its package may have to wait for another change to be committed.
        core.with(|dispatcher| {
            if dispatcher.catalog().has_manifest(&manifest) {
                dispatcher.unregister(Registrant::Package(key), &self.name).ok();
            }
        });
        admin::commit_soon(&core, APPLICATION, Change::RemoveComponent(manifest));
    }
}

impl Host {
    /// Registers a closure. It gets one call at a time, often on the sender's own thread, so it should not block.
    /// A panic fails that delivery as `trap`, and the receiver stays registered.
    pub fn register(
        &self,
        receiver: impl Into<Receiver>,
        on_receive: impl Fn(&Delivery) + Send + Sync + 'static,
    ) -> Result<Registration, Refusal> {
        self.register_native(receiver.into(), Native::Sync(Arc::new(on_receive)))
    }

    /// Registers an async function. It gets one call at a time, and its future is dropped at the deadline.
    pub fn register_async<F>(
        &self,
        receiver: impl Into<Receiver>,
        on_receive: impl Fn(Delivery) -> F + Send + Sync + 'static,
    ) -> Result<Registration, Refusal>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.register_fallible(receiver.into(), move |delivery| {
            let receiving = on_receive(delivery);
            async {
                receiving.await;
                Ok(())
            }
        })
    }

    pub(crate) fn register_fallible<F>(
        &self,
        receiver: Receiver,
        on_receive: impl Fn(Delivery) -> F + Send + Sync + 'static,
    ) -> Result<Registration, Refusal>
    where
        F: Future<Output = Result<(), Fault>> + Send + 'static,
    {
        self.register_native(receiver, Native::Async(Arc::new(move |delivery| Box::pin(on_receive(delivery)))))
    }

    fn register_native(&self, Receiver(mut request): Receiver, native: Native) -> Result<Registration, Refusal> {
        let mut locked = self.core.lock();
        let unnamed = request.name.is_empty();
        while request.name.is_empty() || locked.dispatcher.has_host_receiver(&request.name) {
            if !unnamed {
                return Err(Refusal::NameTaken);
            }
            locked.unnamed_receivers += 1;
            request.name = format!("{UNNAMED_RECEIVER}{}", locked.unnamed_receivers);
        }
        let name = request.name.clone();
        let registered = locked.dispatcher.register(Registrant::Host(0), request)?;
        locked.slots.insert(registered.process, ProcessSlot::native(Some(native)));
        Ok(Registration { core: self.core.me.clone(), name, package: None, sticky: registered.sticky })
    }

    /// Registers a component that has no manifest, as the receiver `package/Name`.
    ///
    /// It runs in the sandbox like any package, and gets whatever the policy grants to that package name.
    /// Its process starts on demand, and the registration outlasts a crash.
    pub async fn register_component(
        &self,
        path: &str,
        component: impl Into<Arc<[u8]>>,
        receiver: impl Into<Receiver>,
    ) -> Result<Registration, Error> {
        let ReceiverPath { package, name } = ReceiverPath::parse(path).ok_or(Refusal::InvalidName)?;
        let Receiver(request) = receiver.into().named(name);
        let component = component.into();
        let turn = Turn::take(&self.core).await;
        let manifest = component_manifest(package, component, &self.policy());
        let candidate = turn.run(|core| load::package(&**core, manifest, Source::Component)).await?;
        // Both steps are one job, so that a cancelled call drops the registration, and the package with it.
        let install_and_register = move |core: &Arc<Core>| {
            let mut installed = admin::commit(&**core, APPLICATION, Change::Install(candidate))?.installed;
            let Installed { key, manifest, .. } = installed.pop().ok_or(Refusal::UnknownPackage)?;
            let name = request.name.clone();
            let mut registration =
                Registration { core: core.me.clone(), name, package: Some((key, manifest)), sticky: None };
            registration.sticky =
                core.with(|dispatcher| dispatcher.register(Registrant::Package(key), request))?.sticky;
            Ok(registration)
        };
        Ok(turn.run(install_and_register).await?)
    }
}

/// A manifest that asks for exactly what the policy grants to this name.
fn component_manifest(package: &str, component: Arc<[u8]>, policy: &Policy) -> Manifest {
    let rules = policy.rules_for(package);
    let mut manifest = Manifest::named(package).with_component(component);
    manifest.uses_permissions = rules.grant.clone();
    manifest.wants.dirs = rules.dirs.keys().cloned().collect();
    manifest.wants.http = rules.http.clone();
    manifest
}
