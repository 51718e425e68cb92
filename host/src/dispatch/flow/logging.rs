//! Selects the delivery output and outcomes that are written to the log.

use crate::dispatch::queue::DeliveryRef;
use crate::dispatch::{Command, DeliveryLog, DeliveryLogKind, Dispatcher, ProcessKey};
use crate::report::{LogLine, Skip, State};

/// Whether a skip means that access was denied. The other skips are ordinary routing.
fn is_denial(skip: Skip) -> bool {
    matches!(
        skip,
        Skip::CrossUser
            | Skip::SingleUser
            | Skip::NotExported
            | Skip::SenderPermission
            | Skip::ReceiverPermission
            | Skip::ExcludedPermission
            | Skip::AppOp
            | Skip::Firewall
    )
}

impl Dispatcher {
    pub(super) fn log_output(&mut self, process: ProcessKey, delivery: DeliveryRef, lines: &[LogLine]) {
        if self.interest.notes && !lines.is_empty() {
            self.push_log_entry(
                delivery,
                DeliveryLogKind::Output(self.processes[process].label.clone(), lines.to_vec()),
            );
        }
    }

    /// Logs the output of a call whose delivery has expired, under that delivery. Returns whether it was logged.
    #[cold]
    pub(super) fn log_late_output(&mut self, process: ProcessKey, delivery: DeliveryRef, lines: &[LogLine]) -> bool {
        let can_log = self.interest.notes && delivery.index < self.queues[delivery.flight].records.len();
        if can_log && !lines.is_empty() {
            let process = self.processes[process].label.clone();
            self.push_log_entry(delivery, DeliveryLogKind::LateOutput(process, lines.to_vec()));
        }
        can_log
    }

    /// Logs a delivery that was denied or has failed. Other skips are not logged.
    #[cold]
    pub(super) fn log_ending(&mut self, delivery: DeliveryRef) {
        if !self.interest.notes {
            return;
        }
        let record = self.queues.record(delivery);
        let kind = match record.state() {
            State::Skipped(skip) if is_denial(skip) => DeliveryLogKind::Denied(skip, record.why().cloned()),
            State::Failed(failure) => DeliveryLogKind::Failed(failure, record.message().unwrap_or_default().into()),
            _ => return,
        };
        self.push_log_entry(delivery, kind);
    }

    fn push_log_entry(&mut self, delivery: DeliveryRef, kind: DeliveryLogKind) {
        let flight = &self.queues[delivery.flight];
        self.outbox.push(Command::Log(Box::new(DeliveryLog {
            broadcast: flight.id,
            intent: flight.envelope.intent().clone(),
            sender: flight.envelope.sender.name.clone(),
            receiver: self.queues.record(delivery).receiver.clone(),
            trace: self.trace_of_delivery(delivery),
            kind,
        })));
    }
}
