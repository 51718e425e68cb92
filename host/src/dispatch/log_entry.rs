//! Log entries about deliveries. The broadcast's report contains the same information.

use std::sync::Arc;

use crate::intent::{Intent, TraceContext};
use crate::package::ReceiverId;
use crate::report::{Failure, LogLine, SenderName, Skip, Why};

/// A log entry about one delivery.
pub(crate) struct DeliveryLog {
    pub broadcast: u64,
    pub intent: Intent,
    pub sender: SenderName,
    pub receiver: ReceiverId,
    pub trace: Option<TraceContext>,
    pub kind: DeliveryLogKind,
}

/// The content of a log entry.
pub(crate) enum DeliveryLogKind {
    /// The name of a process, and the lines that it logged in one call.
    Output(Arc<str>, Vec<LogLine>),
    /// The same for a call that has outlasted its delivery. These lines are in no report.
    LateOutput(Arc<str>, Vec<LogLine>),
    /// The delivery was denied. The explanation is present if the driver has subscribed to explanations of skips.
    Denied(Skip, Option<Why>),
    /// The delivery failed, with this message.
    Failed(Failure, String),
}
