//! Picks what is worth a line in the log.

use crate::dispatch::queue::DeliveryRef;
use crate::dispatch::{Command, Dispatcher, News, Note, ProcessKey};
use crate::report::{LogLine, Skip, State};

/// Whether access was refused. The other skips are ordinary routing.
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
            self.log_news(delivery, News::Output(self.processes[process].label.clone(), lines.to_vec()));
        }
    }

    /// For a delivery that was skipped or has failed.
    #[cold]
    pub(super) fn log_ending(&mut self, delivery: DeliveryRef) {
        if !self.interest.notes {
            return;
        }
        let record = self.queues.record(delivery);
        let news = match record.state() {
            State::Skipped(skip) if is_denial(skip) => News::Denied(skip, record.why().cloned()),
            State::Failed(failure) => News::Failed(failure, record.message().unwrap_or_default().into()),
            _ => return,
        };
        self.log_news(delivery, news);
    }

    fn log_news(&mut self, delivery: DeliveryRef, news: News) {
        let flight = &self.queues[delivery.flight];
        self.outbox.push(Command::Log(Box::new(Note {
            broadcast: flight.id,
            intent: flight.envelope.intent().clone(),
            sender: flight.envelope.sender.name.clone(),
            receiver: self.queues.record(delivery).receiver.clone(),
            news,
        })));
    }
}
