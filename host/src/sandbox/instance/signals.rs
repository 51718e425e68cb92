//! Keeps a guest's traps working after the embedding application has replaced wasmtime's signal handlers.
//!
//! A trap is a signal. Python's `faulthandler` and Node.js's `process.on` install handlers that do not pass signals on,
//! so a guest's trap would then kill or hang the application. Before each poll of a guest, such a handler is therefore
//! wrapped in one that gives a guest's signals to wasmtime, and all other signals to the application's handler.
//!
//! Only Linux needs this. On macOS and Windows, wasmtime does not use signals.
#![allow(unsafe_code, reason = "signal handlers have no safe interface")]

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::OnceLock;

use libc::{sigaction, siginfo_t};
use parking_lot::Mutex;

type Handler = unsafe extern "C" fn(c_int, *mut siginfo_t, *mut c_void);

/// The signals that compiled code raises. Only x86 traps on a division.
const SIGNALS: &[c_int] = match cfg!(target_arch = "x86_64") {
    true => &[libc::SIGSEGV, libc::SIGILL, libc::SIGFPE],
    false => &[libc::SIGSEGV, libc::SIGILL],
};

const MAX_WRAPPERS: usize = 8;
/// Each of the application's handlers gets a wrapper of its own. A handler that restores or calls its predecessor then
/// reaches that predecessor's wrapper, and never its own.
static WRAPPERS: [Handler; MAX_WRAPPERS] =
    [wrapper::<0>, wrapper::<1>, wrapper::<2>, wrapper::<3>, wrapper::<4>, wrapper::<5>, wrapper::<6>, wrapper::<7>];

struct Handlers {
    signal: c_int,
    wasmtime: sigaction,
    wrapped: [OnceLock<sigaction>; MAX_WRAPPERS],
}

static HANDLERS: OnceLock<Vec<Handlers>> = OnceLock::new();

thread_local! {
    static IS_IN_GUEST: Cell<bool> = const { Cell::new(false) };
}

/// Remembers the current handlers as wasmtime's, and protects them from now on. Call this directly after the first
/// engine has been created.
pub(in crate::sandbox) fn protect_handlers() {
    let of_signal = |&signal: &c_int| Handlers { signal, wasmtime: current(signal), wrapped: Default::default() };
    HANDLERS.get_or_init(|| SIGNALS.iter().map(of_signal).collect());
}

/// Runs `poll`, which may enter a guest.
#[inline]
pub(super) fn with_trap_handlers<T>(poll: impl FnOnce() -> T) -> T {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            IS_IN_GUEST.set(self.0);
        }
    }
    let _restore = HANDLERS.get().map(|handlers| {
        handlers.iter().filter(|handlers| !handlers.handles_traps(&current(handlers.signal))).for_each(Handlers::wrap);
        Restore(IS_IN_GUEST.replace(true))
    });
    poll()
}

fn current(signal: c_int) -> sigaction {
    // SAFETY: All zeros is a valid `sigaction`, and a null action only reads the current one.
    unsafe {
        let mut action = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        action
    }
}

impl Handlers {
    fn is_ours(&self, address: usize) -> bool {
        address == self.wasmtime.sa_sigaction || WRAPPERS.iter().any(|wrapper| *wrapper as usize == address)
    }

    fn handles_traps(&self, action: &sigaction) -> bool {
        // C's `signal` restores a handler without its flags.
        self.is_ours(action.sa_sigaction) && action.sa_flags & libc::SA_SIGINFO != 0
    }

    #[cold]
    fn wrap(&self) {
        static LOCK: Mutex<()> = Mutex::new(());
        let _guard = LOCK.lock();
        let theirs = current(self.signal);
        if self.handles_traps(&theirs) {
            return;
        }
        let address = theirs.sa_sigaction;
        let wrapper = || self.wrapped.iter().position(|slot| slot.get_or_init(|| theirs).sa_sigaction == address);
        // If there is no wrapper left, the application loses its handler, which is better than dying of a trap.
        let handler = match self.is_ours(address) {
            true => address,
            false => wrapper().map_or(self.wasmtime.sa_sigaction, |index| WRAPPERS[index] as usize),
        };
        // SAFETY: The handler has the signature that wasmtime's flags declare, and lives as long as the process.
        unsafe {
            libc::sigaction(self.signal, &sigaction { sa_sigaction: handler, ..self.wasmtime }, std::ptr::null_mut())
        };
    }
}

unsafe extern "C" fn wrapper<const INDEX: usize>(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    let Some(handlers) = HANDLERS.get().and_then(|all| all.iter().find(|it| it.signal == signal)) else { return };
    // SAFETY: The kernel passes a valid `info`. Its code is positive unless a process has sent the signal.
    let is_trap = IS_IN_GUEST.get() && unsafe { (*info).si_code } > 0;
    let action = handlers.wrapped[INDEX].get().filter(|_| !is_trap).unwrap_or(&handlers.wasmtime);
    // SAFETY: `action` was installed for this signal, and its flags say which signature its handler has.
    unsafe {
        match action.sa_sigaction {
            libc::SIG_DFL | libc::SIG_IGN => {
                libc::sigaction(signal, action, std::ptr::null_mut());
                libc::raise(signal);
            }
            address if action.sa_flags & libc::SA_SIGINFO != 0 => {
                std::mem::transmute::<usize, Handler>(address)(signal, info, context);
            }
            address => std::mem::transmute::<usize, extern "C" fn(c_int)>(address)(signal),
        }
    }
}
