//! Changes to a host, and what its state folder keeps of them.

#[cfg(unix)]
mod consistency;
mod keep_going;
#[cfg(unix)]
mod remember;
#[cfg(unix)]
mod state_folder;
#[cfg(unix)]
mod watch;
