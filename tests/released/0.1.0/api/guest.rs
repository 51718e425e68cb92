//! Every public item of `wasmcast-guest` 0.1.0. Each function has a released signature and calls today's item with it,
//! so this file stops compiling when a caller of that release would.

#![allow(dead_code)]

use std::error::Error as StdError;
use std::fmt::{Debug, Display};
use std::ops::DerefMut;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use wasmcast_guest::testing::{Outcome, TestDelivery, TestHost};
use wasmcast_guest::{
    Broadcast, BroadcastResult, Delivery, Extras, Filter, Flag, Intent, Pattern, Pending, Receiver, Refusal,
    Registration, Timer, Users, Value, log,
};

mod functions {
    use super::*;

    fn send(broadcast: impl Into<Broadcast>) -> Result<(), Refusal> {
        wasmcast_guest::send(broadcast)
    }
    fn send_ordered(
        broadcast: impl Into<Broadcast>,
        on_result: impl FnOnce(BroadcastResult) + 'static,
    ) -> Result<(), Refusal> {
        wasmcast_guest::send_ordered(broadcast, on_result)
    }
    fn after(delay: Duration, callback: impl FnOnce() + 'static) -> Result<Timer, Refusal> {
        wasmcast_guest::after(delay, callback)
    }
    fn register(
        name: &str,
        filter: Filter,
        on_receive: impl FnMut(&mut Delivery) + 'static,
    ) -> Result<Option<Intent>, Refusal> {
        wasmcast_guest::register(name, filter, on_receive)
    }
    fn unregister(name: &str) -> Result<(), Refusal> {
        wasmcast_guest::unregister(name)
    }
    fn peek(filter: Filter) -> Result<Option<Intent>, Refusal> {
        wasmcast_guest::peek(filter)
    }
    fn remove_sticky(identity: impl Into<Broadcast>) -> Result<(), Refusal> {
        wasmcast_guest::remove_sticky(identity)
    }
    fn config(key: &str) -> Option<String> {
        wasmcast_guest::config(key)
    }
}

mod broadcast_type {
    use super::*;

    fn traits<T: Clone + Debug + Default + PartialEq + From<Intent>>() {}
    const _: fn() = traits::<Broadcast>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Broadcast>;

    fn new(intent: Intent) -> Broadcast {
        Broadcast::new(intent)
    }
    fn sticky(this: Broadcast) -> Broadcast {
        Broadcast::sticky(this)
    }
    fn for_users(this: Broadcast, users: Users) -> Broadcast {
        Broadcast::for_users(this, users)
    }
    fn require(this: Broadcast, permission: impl Into<String>) -> Broadcast {
        Broadcast::require(this, permission)
    }
    fn exclude_permission(this: Broadcast, permission: impl Into<String>) -> Broadcast {
        Broadcast::exclude_permission(this, permission)
    }
    fn exclude_package(this: Broadcast, package: impl Into<String>) -> Broadcast {
        Broadcast::exclude_package(this, package)
    }
    fn initial(this: Broadcast, initial: BroadcastResult) -> Broadcast {
        Broadcast::initial(this, initial)
    }
    fn fail_closed(this: Broadcast) -> Broadcast {
        Broadcast::fail_closed(this)
    }
    fn intent(this: &Broadcast) -> &Intent {
        Broadcast::intent(this)
    }
    fn is_sticky(this: &Broadcast) -> bool {
        Broadcast::is_sticky(this)
    }
}

mod broadcast_result_type {
    use super::*;

    fn traits<T: Clone + Debug + Default + PartialEq>() {}
    const _: fn() = traits::<BroadcastResult>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<BroadcastResult>;

    fn fields(this: BroadcastResult) {
        let _: i32 = this.code;
        let _: Option<String> = this.data;
        let _: Extras = this.extras;
    }
    fn new(code: i32) -> BroadcastResult {
        BroadcastResult::new(code)
    }
    fn aborted(this: &BroadcastResult) -> bool {
        BroadcastResult::aborted(this)
    }
    fn cancelled(this: &BroadcastResult) -> bool {
        BroadcastResult::cancelled(this)
    }
}

mod delivery_type {
    use super::*;

    fn traits<T: Debug>() {}
    const _: fn() = traits::<Delivery>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Delivery>;

    fn intent(this: &Delivery) -> &Intent {
        Delivery::intent(this)
    }
    fn receiver(this: &Delivery) -> &str {
        Delivery::receiver(this)
    }
    fn user(this: &Delivery) -> u32 {
        Delivery::user(this)
    }
    fn sender(this: &Delivery) -> &str {
        Delivery::sender(this)
    }
    fn sender_user(this: &Delivery) -> u32 {
        Delivery::sender_user(this)
    }
    fn is_ordered(this: &Delivery) -> bool {
        Delivery::is_ordered(this)
    }
    fn is_replay(this: &Delivery) -> bool {
        Delivery::is_replay(this)
    }
    fn broadcast_id(this: &Delivery) -> Option<String> {
        Delivery::broadcast_id(this)
    }
    fn result(this: &Delivery) -> BroadcastResult {
        Delivery::result(this)
    }
    fn set_result(this: &mut Delivery, result: BroadcastResult) -> Result<(), Refusal> {
        Delivery::set_result(this, result)
    }
    fn edit_result(this: &mut Delivery, edit: impl FnOnce(&mut BroadcastResult)) -> Result<(), Refusal> {
        Delivery::edit_result(this, edit)
    }
    fn abort(this: &mut Delivery) {
        Delivery::abort(this)
    }
    fn go_async(this: &mut Delivery) -> Result<Pending, Refusal> {
        Delivery::go_async(this)
    }
}

mod extras_type {
    use super::*;

    fn traits<T: Clone + Debug + Default + PartialEq>() {}
    const _: fn() = traits::<Extras>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Extras>;

    fn get<'a>(this: &'a Extras, key: &str) -> Option<&'a Value> {
        Extras::get(this, key)
    }
    fn insert(this: &mut Extras, key: impl Into<String>, value: impl Into<Value>) {
        Extras::insert(this, key, value)
    }
    fn remove(this: &mut Extras, key: &str) -> Option<Value> {
        Extras::remove(this, key)
    }
    fn iter(this: &Extras) -> impl Iterator<Item = (&str, &Value)> {
        Extras::iter(this)
    }
    fn json<T: serde::de::DeserializeOwned>(this: &Extras, key: &str) -> Result<T, serde_json::Error> {
        Extras::json(this, key)
    }
    fn text<'a>(this: &'a Extras, key: &str) -> Option<&'a str> {
        Extras::text(this, key)
    }
    fn int(this: &Extras, key: &str) -> Option<i64> {
        Extras::int(this, key)
    }
    fn float(this: &Extras, key: &str) -> Option<f64> {
        Extras::float(this, key)
    }
    fn bool(this: &Extras, key: &str) -> Option<bool> {
        Extras::bool(this, key)
    }
    fn bytes<'a>(this: &'a Extras, key: &str) -> Option<&'a [u8]> {
        Extras::bytes(this, key)
    }
    fn texts<'a>(this: &'a Extras, key: &str) -> Option<&'a [String]> {
        Extras::texts(this, key)
    }
    fn ints<'a>(this: &'a Extras, key: &str) -> Option<&'a [i64]> {
        Extras::ints(this, key)
    }
    fn floats<'a>(this: &'a Extras, key: &str) -> Option<&'a [f64]> {
        Extras::floats(this, key)
    }
}

mod filter_type {
    use super::*;

    fn traits<T: Clone + Debug + Default + PartialEq + Eq>() {}
    const _: fn() = traits::<Filter>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Filter>;

    fn new(action: impl Into<String>) -> Filter {
        Filter::new(action)
    }
    fn priority(this: Filter, priority: i32) -> Filter {
        Filter::priority(this, priority)
    }
    fn host(this: Filter, host: impl Into<String>) -> Filter {
        Filter::host(this, host)
    }
    fn host_and_port(this: Filter, host: impl Into<String>, port: u16) -> Filter {
        Filter::host_and_port(this, host, port)
    }
    fn action(this: Filter, action: impl Into<String>) -> Filter {
        Filter::action(this, action)
    }
    fn category(this: Filter, category: impl Into<String>) -> Filter {
        Filter::category(this, category)
    }
    fn scheme(this: Filter, scheme: impl Into<String>) -> Filter {
        Filter::scheme(this, scheme)
    }
    fn path(this: Filter, pattern: Pattern) -> Filter {
        Filter::path(this, pattern)
    }
    fn ssp(this: Filter, pattern: Pattern) -> Filter {
        Filter::ssp(this, pattern)
    }
    fn mime_type(this: Filter, mime_type: impl Into<String>) -> Filter {
        Filter::mime_type(this, mime_type)
    }
}

mod flag_type {
    use super::*;

    fn traits<T: Clone + Copy + Debug + PartialEq + Eq>() {}
    const _: fn() = traits::<Flag>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Flag>;

    fn variants() {
        let _: Flag = Flag::Foreground;
        let _: Flag = Flag::Offload;
        let _: Flag = Flag::OffloadForeground;
        let _: Flag = Flag::RegisteredOnly;
        let _: Flag = Flag::RegisteredOnlyBeforeBoot;
        let _: Flag = Flag::ReplacePending;
        let _: Flag = Flag::NoAbort;
        let _: Flag = Flag::IncludeStopped;
        let _: Flag = Flag::IncludeBackground;
        let _: Flag = Flag::ExcludeBackground;
    }
}

mod intent_type {
    use super::*;

    fn traits<T: Clone + Debug + Default + PartialEq>() {}
    const _: fn() = traits::<Intent>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Intent>;

    fn new(action: impl Into<String>) -> Intent {
        Intent::new(action)
    }
    fn extra(this: Intent, key: impl Into<String>, value: impl Into<Value>) -> Intent {
        Intent::extra(this, key, value)
    }
    fn with_extras(this: Intent, extras: Extras) -> Intent {
        Intent::with_extras(this, extras)
    }
    fn with_data(this: Intent, uri: impl Into<String>) -> Intent {
        Intent::with_data(this, uri)
    }
    fn with_type(this: Intent, mime_type: impl Into<String>) -> Intent {
        Intent::with_type(this, mime_type)
    }
    fn with_category(this: Intent, category: impl Into<String>) -> Intent {
        Intent::with_category(this, category)
    }
    fn with_package(this: Intent, package: impl Into<String>) -> Intent {
        Intent::with_package(this, package)
    }
    fn with_component(this: Intent, receiver: impl Into<String>) -> Intent {
        Intent::with_component(this, receiver)
    }
    fn with_flag(this: Intent, flag: Flag) -> Intent {
        Intent::with_flag(this, flag)
    }
    fn sticky(this: Intent) -> Broadcast {
        Intent::sticky(this)
    }
    fn action(this: &Intent) -> &str {
        Intent::action(this)
    }
    fn data(this: &Intent) -> Option<&str> {
        Intent::data(this)
    }
    fn mime_type(this: &Intent) -> Option<&str> {
        Intent::mime_type(this)
    }
    fn categories(this: &Intent) -> &[String] {
        Intent::categories(this)
    }
    fn package(this: &Intent) -> Option<&str> {
        Intent::package(this)
    }
    fn component(this: &Intent) -> Option<&str> {
        Intent::component(this)
    }
    fn extras(this: &Intent) -> &Extras {
        Intent::extras(this)
    }
    fn text<'a>(this: &'a Intent, key: &str) -> Option<&'a str> {
        Intent::text(this, key)
    }
    fn int(this: &Intent, key: &str) -> Option<i64> {
        Intent::int(this, key)
    }
    fn has_flag(this: &Intent, flag: Flag) -> bool {
        Intent::has_flag(this, flag)
    }
}

mod outcome_type {
    use super::*;

    fn traits<T: Debug>() {}
    const _: fn() = traits::<Outcome>;
    fn auto_traits<T: Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Outcome>;

    fn result(this: &Outcome) -> BroadcastResult {
        Outcome::result(this)
    }
    fn is_finished(this: &Outcome) -> bool {
        Outcome::is_finished(this)
    }
}

mod pattern_type {
    use super::*;

    fn traits<T: Clone + Debug + PartialEq + Eq>() {}
    const _: fn() = traits::<Pattern>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Pattern>;

    fn variants() {
        let _: fn(String) -> Pattern = Pattern::Literal;
        let _: fn(String) -> Pattern = Pattern::Prefix;
        let _: fn(String) -> Pattern = Pattern::Suffix;
        let _: fn(String) -> Pattern = Pattern::Glob;
        let _: fn(String) -> Pattern = Pattern::AdvancedGlob;
    }
}

mod pending_type {
    use super::*;

    fn traits<T: Debug + DerefMut<Target = Delivery>>() {}
    const _: fn() = traits::<Pending>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Pending>;

    fn finish(this: Pending) {
        Pending::finish(this)
    }
}

mod refusal_type {
    use super::*;

    fn traits<T: Clone + Debug + PartialEq + Eq + StdError + Display>() {}
    const _: fn() = traits::<Refusal>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Refusal>;

    fn variants() {
        let _: Refusal = Refusal::InvalidIntent;
        let _: Refusal = Refusal::TooLarge;
        let _: Refusal = Refusal::NotBooted;
        let _: Refusal = Refusal::CrossUser;
        let _: Refusal = Refusal::UserStopped;
        let _: Refusal = Refusal::Protected;
        let _: Refusal = Refusal::StickyPermission;
        let _: Refusal = Refusal::StickyRequiresPermission;
        let _: Refusal = Refusal::StickyComponent;
        let _: Refusal = Refusal::StickyConflict;
        let _: Refusal = Refusal::StickyOwner;
        let _: Refusal = Refusal::Quota;
        let _: Refusal = Refusal::Cascade;
        let _: Refusal = Refusal::TooManyReceivers;
        let _: Refusal = Refusal::NameTaken;
        let _: Refusal = Refusal::NotRegistered;
        let _: Refusal = Refusal::InvalidName;
        let _: Refusal = Refusal::InvalidFilter;
        let _: Refusal = Refusal::Finished;
        let _: fn(String) -> Refusal = Refusal::Other;
    }
    fn as_str(this: &Refusal) -> &str {
        Refusal::as_str(this)
    }
}

mod registration_type {
    use super::*;

    fn traits<T: Clone + Debug + PartialEq>() {}
    const _: fn() = traits::<Registration>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Registration>;

    fn new(name: impl Into<String>, filter: Filter) -> Registration {
        Registration::new(name, filter)
    }
    fn exported(this: Registration) -> Registration {
        Registration::exported(this)
    }
    fn permission(this: Registration, permission: impl Into<String>) -> Registration {
        Registration::permission(this, permission)
    }
    fn for_users(this: Registration, users: Users) -> Registration {
        Registration::for_users(this, users)
    }
    fn register(
        this: Registration,
        on_receive: impl FnMut(&mut Delivery) + 'static,
    ) -> Result<Option<Intent>, Refusal> {
        Registration::register(this, on_receive)
    }
}

mod test_delivery_type {
    use super::*;

    fn traits<T: Debug + From<Intent>>() {}
    const _: fn() = traits::<TestDelivery>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<TestDelivery>;

    fn new(intent: Intent) -> TestDelivery {
        TestDelivery::new(intent)
    }
    fn ordered(this: TestDelivery) -> TestDelivery {
        TestDelivery::ordered(this)
    }
    fn with_result(this: TestDelivery, initial: BroadcastResult) -> TestDelivery {
        TestDelivery::with_result(this, initial)
    }
    fn sender(this: TestDelivery, package: &str) -> TestDelivery {
        TestDelivery::sender(this, package)
    }
    fn receiver(this: TestDelivery, name: &str) -> TestDelivery {
        TestDelivery::receiver(this, name)
    }
    fn user(this: TestDelivery, user: u32) -> TestDelivery {
        TestDelivery::user(this, user)
    }
    fn replay(this: TestDelivery) -> TestDelivery {
        TestDelivery::replay(this)
    }
}

mod test_host_type {
    use super::*;

    fn traits<T: Debug + Default>() {}
    const _: fn() = traits::<TestHost>;
    fn auto_traits<T: Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<TestHost>;

    fn new() -> TestHost {
        TestHost::new()
    }
    fn config(this: TestHost, key: &str, value: &str) -> TestHost {
        TestHost::config(this, key, value)
    }
    fn sticky(this: TestHost, intent: Intent) -> TestHost {
        TestHost::sticky(this, intent)
    }
    fn refuse_next(this: &mut TestHost, refusal: Refusal) {
        TestHost::refuse_next(this, refusal)
    }
    fn deliver(this: &mut TestHost, receiver: &mut impl Receiver, delivery: impl Into<TestDelivery>) -> Outcome {
        TestHost::deliver(this, receiver, delivery)
    }
    fn deliver_registered(this: &mut TestHost, name: &str, delivery: impl Into<TestDelivery>) -> Outcome {
        TestHost::deliver_registered(this, name, delivery)
    }
    fn advance(this: &mut TestHost, time: Duration) {
        TestHost::advance(this, time)
    }
    fn answer(this: &mut TestHost, result: BroadcastResult, aborted: bool) {
        TestHost::answer(this, result, aborted)
    }
    fn sent(this: &TestHost) -> Vec<Broadcast> {
        TestHost::sent(this)
    }
    fn registered(this: &TestHost) -> Vec<String> {
        TestHost::registered(this)
    }
    fn logs(this: &TestHost) -> Vec<String> {
        TestHost::logs(this)
    }
}

mod timer_type {
    use super::*;

    fn traits<T: Debug>() {}
    const _: fn() = traits::<Timer>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Timer>;

    fn cancel(this: Timer) {
        Timer::cancel(this)
    }
}

mod users_type {
    use super::*;

    fn traits<T: Clone + Copy + Debug + Default + PartialEq + Eq>() {}
    const _: fn() = traits::<Users>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Users>;

    fn variants() {
        let _: Users = Users::Own;
        let _: fn(u32) -> Users = Users::One;
        let _: Users = Users::All;
    }
}

mod value_type {
    use super::*;

    fn traits<T: Clone + Debug + PartialEq>() {}
    const _: fn() = traits::<Value>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Value>;

    fn variants() {
        let _: fn(String) -> Value = Value::Text;
        let _: fn(i64) -> Value = Value::Int;
        let _: fn(f64) -> Value = Value::Float;
        let _: fn(bool) -> Value = Value::Bool;
        let _: fn(Vec<u8>) -> Value = Value::Bytes;
        let _: fn(Vec<String>) -> Value = Value::TextList;
        let _: fn(Vec<i64>) -> Value = Value::IntList;
        let _: fn(Vec<f64>) -> Value = Value::FloatList;
    }
    fn json(value: &impl serde::Serialize) -> Result<Value, serde_json::Error> {
        Value::json(value)
    }
}

fn from_values() {
    let _: fn(String) -> Value = Value::from;
    let _: fn(&'static str) -> Value = Value::from;
    let _: fn(&'static String) -> Value = Value::from;
    let _: fn(i64) -> Value = Value::from;
    let _: fn(i32) -> Value = Value::from;
    let _: fn(u32) -> Value = Value::from;
    let _: fn(f64) -> Value = Value::from;
    let _: fn(bool) -> Value = Value::from;
    let _: fn(Vec<u8>) -> Value = Value::from;
    let _: fn(&'static [u8]) -> Value = Value::from;
    let _: fn(Vec<String>) -> Value = Value::from;
    let _: fn(Vec<i64>) -> Value = Value::from;
    let _: fn(Vec<f64>) -> Value = Value::from;
    let _: fn(Vec<&'static str>) -> Value = Value::from;
}

#[derive(Default)]
struct Inbox;

impl Receiver for Inbox {
    fn on_receive(&mut self, _: &mut Delivery) {
        log::info!("received");
    }
}

wasmcast_guest::export!("Inbox" => Inbox, "Outbox" => Inbox,);
wasmcast_guest::export!(start: || {}, "Inbox" => Inbox);
wasmcast_guest::export!(start: || {});
