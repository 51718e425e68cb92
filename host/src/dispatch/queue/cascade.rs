//! A send from outside, together with every send that it leads to.

use slotmap::SlotMap;
use smallvec::SmallVec;

use super::Queues;
use crate::catalog::PackageKey;
use crate::policy::Caps;
use crate::report::{Refusal, Report, refuse_if};

/// Past this, a followed cascade keeps outcomes without payloads.
const FOLLOWED_BYTES: u64 = 64 << 20;

slotmap::new_key_type! { pub(crate) struct CascadeKey; }

/// The cascade that a send belongs to, and how deep in it.
#[derive(Clone, Copy)]
pub(crate) struct Cause {
    pub cascade: CascadeKey,
    pub(super) depth: usize,
}

/// A whole cascade has ended, and the holder of this ticket waits for that.
pub(crate) struct Followed {
    pub ticket: u64,
    pub report: Report,
}

#[derive(Default)]
pub(super) struct Cascades(SlotMap<CascadeKey, Cascade>);

#[derive(Default)]
struct Cascade {
    /// Its flights and running calls.
    holds: usize,
    sent: SmallVec<[(PackageKey, usize); 1]>,
    follower: Option<Box<Follower>>,
}

struct Follower {
    ticket: u64,
    reports: Vec<Report>,
    bytes: u64,
}

impl Follower {
    fn conclude(mut self) -> Followed {
        self.reports.sort_by_key(Report::id);
        let first = self.reports.remove(0);
        Followed { ticket: self.ticket, report: Report { caused: self.reports, ..first } }
    }
}

impl Cascades {
    /// It must be held at once.
    pub(super) fn open(&mut self) -> Cause {
        Cause { cascade: self.0.insert(Cascade::default()), depth: 0 }
    }

    pub(super) fn follow(&mut self, cause: Cause, ticket: u64) {
        self.0[cause.cascade].follower = Some(Box::new(Follower { ticket, reports: Vec::new(), bytes: 0 }));
    }

    pub(super) fn note_report(&mut self, cause: Cause, report: &Report) {
        let Some(follower) = &mut self.0[cause.cascade].follower else { return };
        follower.bytes += report.facts.weight;
        let keeps_all = follower.bytes <= FOLLOWED_BYTES || cause.depth == 0;
        follower.reports.push(if keeps_all { report.clone() } else { report.slimmed() });
    }

    #[cfg(test)]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Queues {
    pub(crate) fn has_cascade(&self, cascade: CascadeKey) -> bool {
        self.cascades.0.contains_key(cascade)
    }

    /// Counts `sends` more by this package in the parent's cascade, if they fit, and gives their place in it.
    pub(crate) fn enter_cascade(
        &mut self,
        parent: Cause,
        package: PackageKey,
        sends: usize,
        caps: &Caps,
    ) -> Result<Cause, Refusal> {
        let sent = &mut self.cascades.0[parent.cascade].sent;
        let at = sent.iter().position(|(sender, _)| *sender == package).unwrap_or_else(|| {
            sent.push((package, 0));
            sent.len() - 1
        });
        refuse_if(parent.depth >= caps.cascade_depth || sent[at].1 + sends > caps.cascade_size, Refusal::Cascade)?;
        sent[at].1 += sends;
        Ok(Cause { depth: parent.depth + 1, ..parent })
    }

    #[inline]
    pub(crate) fn hold_cascade(&mut self, cause: Cause) {
        self.cascades.0[cause.cascade].holds += 1;
    }

    #[inline]
    #[must_use]
    pub(crate) fn release_cascade(&mut self, cause: Cause) -> Option<Followed> {
        let cascade = &mut self.cascades.0[cause.cascade];
        cascade.holds -= 1;
        if cascade.holds > 0 {
            return None;
        }
        self.cascades.0.remove(cause.cascade)?.follower.map(|follower| follower.conclude())
    }

    /// The first broadcast of the cascade has closed, and its sender waits for no more.
    pub(crate) fn stop_following(&mut self, cause: Cause) -> Option<Followed> {
        self.cascades.0.get_mut(cause.cascade)?.follower.take().map(|follower| follower.conclude())
    }
}
