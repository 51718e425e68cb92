//! The host's functions, in the crate's own types.

use super::convert::{broadcast_out, filter_out, intent_in, intent_out, result_in, result_out, users_out};
#[cfg(target_arch = "wasm32")]
pub(crate) use super::host::{abort, broadcast_id, cancel_timer, config, finish};
use super::{host, types};
use crate::{Broadcast, BroadcastResult, Filter, Intent, Refusal, Registration};

pub(crate) fn get_result(delivery: u64) -> BroadcastResult {
    result_in(host::get_result(delivery))
}

pub(crate) fn set_result(delivery: u64, result: BroadcastResult) -> Result<(), Refusal> {
    host::set_result(delivery, &result_out(result)).map_err(Refusal::from_wit)
}

pub(crate) fn go_async(delivery: u64) -> Result<(), Refusal> {
    host::go_async(delivery).map_err(Refusal::from_wit)
}

pub(crate) fn set_timer(milliseconds: u64) -> Result<u64, Refusal> {
    host::set_timer(milliseconds).map_err(Refusal::from_wit)
}

pub(crate) fn send(broadcast: Broadcast) -> Result<(), Refusal> {
    host::send(&broadcast_out(broadcast)).map_err(Refusal::from_wit)
}

pub(crate) fn send_ordered(mut broadcast: Broadcast) -> Result<u64, Refusal> {
    let (initial, fail_closed) = (result_out(std::mem::take(&mut broadcast.initial)), broadcast.fail_closed);
    host::send_ordered(&broadcast_out(broadcast), &initial, fail_closed).map_err(Refusal::from_wit)
}

pub(crate) fn register(
    Registration { name, filter, users, exported, permission }: Registration,
) -> Result<Option<Intent>, Refusal> {
    let registration =
        types::Registration { name, filter: filter_out(filter), users: users_out(users), exported, permission };
    Ok(host::register(&registration).map_err(Refusal::from_wit)?.map(intent_in))
}

pub(crate) fn unregister(name: &str) -> Result<(), Refusal> {
    host::unregister(name).map_err(Refusal::from_wit)
}

pub(crate) fn peek(filter: Filter) -> Result<Option<Intent>, Refusal> {
    Ok(host::peek(&filter_out(filter)).map_err(Refusal::from_wit)?.map(intent_in))
}

pub(crate) fn remove_sticky(identity: Broadcast) -> Result<(), Refusal> {
    host::remove_sticky(&intent_out(identity.intent), users_out(identity.users)).map_err(Refusal::from_wit)
}
