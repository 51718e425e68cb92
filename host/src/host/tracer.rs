//! Lets the command record a host's spans.

use std::sync::Arc;

use super::Host;
use crate::dispatch::Tracer;

impl Host {
    pub(crate) fn set_tracer(&self, tracer: Arc<dyn Tracer>) {
        self.core.with(|dispatcher| dispatcher.interest.tracer = Some(tracer));
    }
}
