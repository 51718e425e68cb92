//! A send's trace context reaches everything that the send causes, and nothing else.

use std::sync::mpsc::{self, Receiver as Inbox};

use wasmcast::{Broadcast, Filter, Host, Intent, Receiver, TraceContext};

use crate::support::{probe_host, to_probe};

fn context(trace: u8) -> TraceContext {
    format!("00-{trace:032x}-00f067aa0ba902b7-01").parse::<TraceContext>().unwrap().with_state("vendor=1")
}

/// Registers a receiver of `HEARD`, and returns the contexts of its deliveries.
fn listen(host: &Host) -> Inbox<Option<TraceContext>> {
    let (sender, inbox) = mpsc::channel();
    let receiver = Receiver::new(Filter::new("HEARD")).exported();
    host.register(receiver, move |delivery| sender.send(delivery.trace_context()).unwrap()).unwrap().detach();
    inbox
}

#[tokio::test]
async fn the_context_follows_a_plugins_sends_and_does_not_stay_in_its_process() {
    let host = probe_host("").await;
    let heard = listen(&host);
    for word in ["SEND", "ASK"] {
        let broadcast = || Broadcast::new(to_probe(word).extra("action", "HEARD"));
        host.send_and_follow(broadcast().trace_context(context(1))).await.unwrap();
        host.send_and_follow(broadcast()).await.unwrap();
        assert_eq!(heard.try_iter().collect::<Vec<_>>(), [Some(context(1)), None]);
    }
}

#[tokio::test]
async fn the_applications_receiver_passes_the_context_on_unless_it_gives_another() {
    let host = probe_host("").await;
    let heard = listen(&host);
    let _relay = host.register(Filter::new("RELAY"), |delivery| {
        delivery.send(Intent::new("HEARD")).unwrap();
        delivery.send(Broadcast::new(Intent::new("HEARD")).trace_context(context(2))).unwrap();
    });
    host.send_and_follow(Broadcast::new(Intent::new("RELAY")).trace_context(context(1))).await.unwrap();
    assert_eq!(heard.try_iter().collect::<Vec<_>>(), [Some(context(1)), Some(context(2))]);
}

#[tokio::test]
async fn a_replay_is_not_part_of_the_trace_that_set_the_sticky_broadcast() {
    let host = probe_host("").await;
    host.send(Broadcast::new(Intent::new("HEARD")).sticky().trace_context(context(1))).await.unwrap();
    let heard = listen(&host);
    host.idle().await;
    assert_eq!(heard.try_iter().collect::<Vec<_>>(), [None]);
}
