//! A semaphore whose waiters take turns by user and then by package.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::dispatch::{FairQueue, Share};

/// Waiters that were cancelled are swept out after at least this many have joined.
const SWEEP_AFTER: usize = 1024;

#[derive(Clone)]
pub(crate) struct Turnstile(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// Negative while extra turns are out.
    free: isize,
    waiters: FairQueue<oneshot::Sender<Turn>>,
    handovers: u64,
    until_sweep: usize,
}

/// Dropping a turn passes it to the next waiter.
pub(crate) struct Turn(Option<Turnstile>);

/// A place in line. Dropping it gives the place up.
pub(crate) struct Place {
    turn: oneshot::Receiver<Turn>,
    /// Keeps the sender alive.
    _turnstile: Turnstile,
}

impl Turnstile {
    pub(crate) fn new(turns: usize) -> Self {
        Self(Arc::new(Mutex::new(State { free: turns as isize, ..State::default() })))
    }

    /// Takes a free turn, or else joins the line. The share is charged `cost` if it had to wait.
    pub(crate) fn enter(&self, share: Share, cost: u64) -> Result<Turn, Place> {
        let mut state = self.0.lock();
        if state.free > 0 {
            state.free -= 1;
            return Ok(Turn(Some(self.clone())));
        }
        if state.until_sweep == 0 {
            state.waiters.retain(|waiter| !waiter.is_closed());
            state.until_sweep = SWEEP_AFTER.max(state.waiters.iter().count());
        }
        state.until_sweep -= 1;
        let (sender, turn) = oneshot::channel();
        state.waiters.push(share, cost, sender);
        Err(Place { turn, _turnstile: self.clone() })
    }

    pub(crate) fn has_waiters(&self) -> bool {
        !self.0.lock().waiters.is_empty()
    }

    /// Lets one waiter in beyond the limit, if no turn has been passed on since this returned `handovers`.
    pub(crate) fn unstick(&self, handovers: u64) -> u64 {
        let mut state = self.0.lock();
        if state.handovers == handovers
            && let Some(waiter) = state.waiters.pop()
        {
            state.free -= 1;
            drop(state);
            waiter.send(Turn(Some(self.clone()))).ok();
            return handovers;
        }
        state.handovers
    }

    fn pass_on(mut self) {
        loop {
            let mut state = self.0.lock();
            let Some(waiter) = (state.free >= 0).then(|| state.waiters.pop()).flatten() else {
                state.free += 1;
                return;
            };
            state.handovers += 1;
            drop(state);
            // Dropping a refused turn would recurse once for each cancelled waiter.
            match waiter.send(Turn(Some(self))).err().and_then(|mut refused| refused.0.take()) {
                Some(turnstile) => self = turnstile,
                None => return,
            }
        }
    }
}

impl Place {
    pub(crate) async fn turn(self) -> Turn {
        let Self { turn, _turnstile } = self;
        turn.await.unwrap_or(Turn(None))
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if let Some(turnstile) = self.0.take() {
            turnstile.pass_on();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn join(turnstile: &Turnstile, user: u32) -> Place {
        turnstile.enter(Share { user, ..Share::default() }, 1).err().expect("no turn is free")
    }

    #[test]
    fn a_turn_skips_cancelled_waiters_and_goes_to_the_user_that_had_fewest() {
        let turnstile = Turnstile::new(1);
        let first = turnstile.enter(Share::default(), 1).ok().unwrap();
        (0..100_000).for_each(|_| drop(join(&turnstile, 7)));
        let [mut a, mut b, mut other] = [1, 1, 2].map(|user| join(&turnstile, user));
        drop(first);
        drop(a.turn.try_recv().unwrap());
        assert!(b.turn.try_recv().is_err());
        drop(other.turn.try_recv().unwrap());
        drop(b.turn.try_recv().unwrap());
        assert!(turnstile.enter(Share::default(), 1).is_ok());
    }

    #[test]
    fn an_extra_turn_is_given_only_while_none_moves_and_is_taken_back() {
        let turnstile = Turnstile::new(1);
        let stuck = turnstile.enter(Share::default(), 1).ok().unwrap();
        let [mut a, mut b] = [1, 1].map(|user| join(&turnstile, user));
        let handovers = turnstile.unstick(u64::MAX);
        assert!(a.turn.try_recv().is_err());
        turnstile.unstick(handovers);
        drop(a.turn.try_recv().unwrap());
        assert!(b.turn.try_recv().is_err());
        drop(stuck);
        assert!(b.turn.try_recv().is_ok());
    }
}
