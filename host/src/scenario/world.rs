//! The host of one test: its dispatcher, its programs and its state folder.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::admin::{Admin, Programs, Target};
use crate::dispatch::{AdminView, Dispatcher, GuestView, Instance};
use crate::policy::Policy;
use crate::sandbox::Driver;
use crate::state::StateDir;
use crate::text::LoadError;

pub(super) struct World {
    pub dispatcher: Mutex<Dispatcher>,
    pub programs: Mutex<Programs>,
    admin: Admin,
    /// A test that has only stand-ins needs no folder.
    state: OnceLock<Arc<StateDir>>,
}

impl World {
    pub(super) fn new(policy: Arc<Policy>) -> Arc<Self> {
        let dispatcher = Mutex::new(Dispatcher::new(policy, |_| None).with_run_id("test"));
        Arc::new(Self { dispatcher, programs: Mutex::default(), admin: Admin::default(), state: OnceLock::new() })
    }

    /// Creates the temporary state folder on first use.
    pub(super) fn open_state(&self) -> Result<&Arc<StateDir>, LoadError> {
        match self.state.get() {
            Some(state) => Ok(state),
            None => StateDir::open(None).map(|state| self.state.get_or_init(|| state)),
        }
    }
}

impl Driver for World {
    fn with_guest(&self, caller: Instance, action: &mut dyn FnMut(&mut GuestView<'_>)) {
        action(&mut self.dispatcher.lock().guest(caller));
    }
}

impl Target for World {
    fn admin(&self) -> &Admin {
        &self.admin
    }

    fn state(&self) -> Option<&Arc<StateDir>> {
        self.state.get()
    }

    fn with_admin_view<T>(&self, action: impl FnOnce(&mut AdminView<'_>, &mut Programs) -> T) -> T {
        action(&mut self.dispatcher.lock().admin(), &mut self.programs.lock())
    }
}
