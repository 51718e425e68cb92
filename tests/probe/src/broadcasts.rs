//! Every function of the host interface, used as intended.

use std::time::Duration;

use wasmcast_guest::{
    Broadcast, BroadcastResult, Delivery, Filter, Flag, Intent, Pattern, Refusal, Registration, Users, after, config,
    peek, remove_sticky, send, send_ordered, unregister,
};

use crate::answer;

pub fn run(order: &str, intent: &Intent, delivery: &mut Delivery) -> Result<String, Refusal> {
    let text = |key| intent.text(key).unwrap_or_default();
    let delay = Duration::from_millis(intent.int("ms").unwrap_or(1) as u64);
    let users = if text("users") == "all" { Users::All } else { Users::Own };
    let forwarded = || {
        let forwarded = Intent::new(text("action")).with_extras(intent.extras().clone());
        let forwarded = if text("lane") == "foreground" { forwarded.with_flag(Flag::Foreground) } else { forwarded };
        intent.text("require").into_iter().fold(Broadcast::new(forwarded).for_users(users), Broadcast::require)
    };
    let level = |sticky: Option<Intent>| format!("{:?}", sticky.and_then(|sticky| sticky.int("level")));
    match order {
        "ECHO" => delivery.edit_result(|result| result.extras = intent.extras().clone())?,
        "WHO" => return Ok(introduce(delivery)),
        "ID" => return Ok(delivery.broadcast_id().unwrap_or_default()),
        "CONFIG" => return Ok(format!("{:?}", config(text("key")))),
        "VETO" => delivery.abort(),
        "INFLATE" => delivery.edit_result(|result| result.data = Some("x".repeat(2 << 20)))?,
        "SEND" => send(forwarded())?,
        "STICK" => send(forwarded().sticky())?,
        "UNSTICK" => remove_sticky(forwarded())?,
        "PEEK" => return peek(Filter::new(text("action"))).map(level),
        "REGISTER" => {
            let filter = intent.text("glob").into_iter().fold(Filter::new(text("action")), |filter, glob| {
                filter.scheme("https").host_and_port("*.example.org", 443).path(Pattern::AdvancedGlob(glob.into()))
            });
            let registration = Registration::new(text("name"), filter).exported().for_users(users);
            return registration.register(|delivery| answer(delivery, &introduce(delivery))).map(level);
        }
        "UNREGISTER" => unregister(text("name"))?,
        "NEVER" => drop(delivery.go_async()?),
        "LATER" => {
            let mut pending = delivery.go_async()?;
            after(delay / 2, || panic!("a cancelled timer fired"))?.cancel();
            after(delay, move || {
                answer(&mut pending, "later");
                pending.finish();
            })?;
        }
        "TIMEBOMB" => _ = after(delay, || panic!("the timer was told to panic"))?,
        "ASK" => {
            let mut pending = delivery.go_async()?;
            send_ordered(forwarded().initial(BroadcastResult::new(5)).fail_closed(), move |result| {
                answer(
                    &mut pending,
                    &format!("code={} data={:?} aborted={}", result.code, result.data, result.aborted()),
                );
                pending.finish();
            })?;
        }
        _ => panic!("the probe has no order `{order}`"),
    }
    Ok(String::new())
}

fn introduce(delivery: &Delivery) -> String {
    let (receiver, user, sender) = (delivery.receiver(), delivery.user(), delivery.sender());
    let (ordered, replay, foreground) =
        (delivery.is_ordered(), delivery.is_replay(), delivery.intent().has_flag(Flag::Foreground));
    format!(
        "{receiver}@{user} from {sender}@{} ordered={ordered} replay={replay} foreground={foreground}",
        delivery.sender_user()
    )
}
