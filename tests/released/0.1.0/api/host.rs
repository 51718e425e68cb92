//! Every public item of `wasmcast` 0.1.0. Each function has a released signature and calls today's item with it,
//! so this file stops compiling when a caller of that release would.

#![allow(dead_code)]

use std::collections::BTreeMap;
use std::error::Error as StdError;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::Deref;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use wasmcast::testing::{Scenarios, Summary, TestOutcome, Unexercised};
use wasmcast::wasmtime::component::{Linker, ResourceTable};
use wasmcast::{
    Broadcast, BroadcastResult, Delivery, DeliveryReport, Ending, Error, Event, Events, Extras, Failure, Filter,
    FilterError, FirewallRule, Flag, Guest, Host, HostBuilder, Intent, Level, Limits, LoadError, LogLevel, LogLine,
    Manifest, Miss, PackageInfo, PackagePolicy, Pattern, Pending, Policy, ProcessInfo, Receiver, Refusal, Registration,
    RegistrationInfo, Report, Skip, Snapshot, State, StickyInfo, Totals, Users, Value, blocking, wasmtime,
};

mod functions {
    use super::*;

    fn assert_scenarios(path: impl AsRef<Path>) {
        wasmcast::testing::assert_scenarios(path)
    }
}

mod broadcast_type {
    use super::*;

    fn traits<T: Clone + Debug + PartialEq + From<Intent>>() {}
    const _: fn() = traits::<Broadcast>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Broadcast>;

    fn new(intent: Intent) -> Broadcast {
        Broadcast::new(intent)
    }
    fn ordered(this: Broadcast) -> Broadcast {
        Broadcast::ordered(this)
    }
    fn sticky(this: Broadcast) -> Broadcast {
        Broadcast::sticky(this)
    }
    fn fail_closed(this: Broadcast) -> Broadcast {
        Broadcast::fail_closed(this)
    }
    fn initial(this: Broadcast, result: BroadcastResult) -> Broadcast {
        Broadcast::initial(this, result)
    }
    fn for_users(this: Broadcast, users: impl Into<Users>) -> Broadcast {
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
    fn on_behalf_of(this: Broadcast, package: impl Into<String>, user: u32) -> Broadcast {
        Broadcast::on_behalf_of(this, package, user)
    }
    fn intent(this: &Broadcast) -> &Intent {
        Broadcast::intent(this)
    }
}

mod broadcast_result_type {
    use super::*;

    fn traits<T: Clone + Debug + Default + PartialEq + Serialize>() {}
    const _: fn() = traits::<BroadcastResult>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<BroadcastResult>;

    const fn new() -> BroadcastResult {
        BroadcastResult::new()
    }
    fn with_code(this: BroadcastResult, code: i32) -> BroadcastResult {
        BroadcastResult::with_code(this, code)
    }
    fn with_data(this: BroadcastResult, data: impl Into<String>) -> BroadcastResult {
        BroadcastResult::with_data(this, data)
    }
    fn extra(this: BroadcastResult, key: impl Into<String>, value: impl Into<super::Value>) -> BroadcastResult {
        BroadcastResult::extra(this, key, value)
    }
    fn code(this: &BroadcastResult) -> i32 {
        BroadcastResult::code(this)
    }
    fn data(this: &BroadcastResult) -> Option<&str> {
        BroadcastResult::data(this)
    }
    fn extras(this: &BroadcastResult) -> &Extras {
        BroadcastResult::extras(this)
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

    fn traits<T: Clone + Debug>() {}
    const _: fn() = traits::<Delivery>;
    fn auto_traits<T: Send + Sync + Unpin>() {}
    const _: fn() = auto_traits::<Delivery>;

    fn intent(this: &Delivery) -> &Intent {
        Delivery::intent(this)
    }
    fn receiver(this: &Delivery) -> &str {
        Delivery::receiver(this)
    }
    fn sender(this: &Delivery) -> &str {
        Delivery::sender(this)
    }
    fn users(this: &Delivery) -> Users {
        Delivery::users(this)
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
    fn set_result(this: &Delivery, result: BroadcastResult) -> Result<(), Refusal> {
        Delivery::set_result(this, result)
    }
    fn abort(this: &Delivery) {
        Delivery::abort(this)
    }
    fn go_async(this: &Delivery) -> Result<(), Refusal> {
        Delivery::go_async(this)
    }
    fn finish(this: &Delivery) {
        Delivery::finish(this)
    }
    fn send(this: &Delivery, broadcast: impl Into<Broadcast>) -> Result<Pending, Refusal> {
        Delivery::send(this, broadcast)
    }
}

mod delivery_report_type {
    use super::*;

    fn traits<T: Clone + Debug>() {}
    const _: fn() = traits::<DeliveryReport>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<DeliveryReport>;

    fn receiver(this: &DeliveryReport) -> &str {
        DeliveryReport::receiver(this)
    }
    fn state(this: &DeliveryReport) -> State {
        DeliveryReport::state(this)
    }
    fn is_cold(this: &DeliveryReport) -> bool {
        DeliveryReport::is_cold(this)
    }
    fn fuel(this: &DeliveryReport) -> u64 {
        DeliveryReport::fuel(this)
    }
    fn waited(this: &DeliveryReport) -> Duration {
        DeliveryReport::waited(this)
    }
    fn duration(this: &DeliveryReport) -> Duration {
        DeliveryReport::duration(this)
    }
    fn logs(this: &DeliveryReport) -> &[LogLine] {
        DeliveryReport::logs(this)
    }
    fn message(this: &DeliveryReport) -> Option<&str> {
        DeliveryReport::message(this)
    }
}

mod ending_type {
    use super::*;

    fn traits<T: Clone + Copy + Debug + PartialEq + Eq>() {}
    const _: fn() = traits::<Ending>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Ending>;

    fn variants() {
        let _: fn(Failure) -> Ending = Ending::Crashed;
        let _: Ending = Ending::Killed;
        let _: Ending = Ending::Idle;
        let _: Ending = Ending::Evicted;
    }
}

mod error_type {
    use super::*;

    fn traits<T: StdError + Debug + From<Refusal> + From<LoadError> + From<std::io::Error>>() {}
    const _: fn() = traits::<Error>;
    fn auto_traits<T: Send + Sync + Unpin>() {}
    const _: fn() = auto_traits::<Error>;

    fn variants() {
        let _: fn(LoadError) -> Error = Error::Load;
        let _: fn(Refusal) -> Error = Error::Refused;
        let _: fn(std::io::Error) -> Error = Error::Io;
    }
}

mod event_type {
    use super::*;

    fn traits<T: Clone + Debug>() {}
    const _: fn() = traits::<Event>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Event>;

    fn variants() {
        let _: fn(Report) -> Event = Event::BroadcastEnded;
        let _: fn(u64) -> Event = Event::Lagged;
    }
    fn fields(this: Event) {
        match this {
            Event::Rejected { sender, action, refusal, from_receiver, .. } => {
                let _: String = sender;
                let _: String = action;
                let _: Refusal = refusal;
                let _: bool = from_receiver;
            }
            Event::DeliveryEnded { broadcast, intent, delivery, .. } => {
                let _: u64 = broadcast;
                let _: Intent = intent;
                let _: DeliveryReport = delivery;
            }
            Event::ProcessStarted { process, .. } => {
                let _: String = process;
            }
            Event::ProcessEnded { process, ending, message, .. } => {
                let _: String = process;
                let _: Ending = ending;
                let _: Option<String> = message;
            }
            Event::Quarantined { process, .. } => {
                let _: String = process;
            }
            Event::Log { process, line, .. } => {
                let _: String = process;
                let _: LogLine = line;
            }
            Event::Firewall { rule, index, blocks, sender, receiver, action, .. } => {
                let _: String = rule;
                let _: usize = index;
                let _: bool = blocks;
                let _: String = sender;
                let _: String = receiver;
                let _: String = action;
            }
            _ => {}
        }
    }
}

mod events_type {
    use super::*;

    fn traits<T: Debug>() {}
    const _: fn() = traits::<Events>;
    fn auto_traits<T: Send + Sync + Unpin>() {}
    const _: fn() = auto_traits::<Events>;

    fn next(this: &mut Events) -> impl Future<Output = Option<Event>> + Send {
        Events::next(this)
    }
    fn try_next(this: &mut Events) -> Option<Event> {
        Events::try_next(this)
    }
}

mod extras_type {
    use super::*;

    fn traits<
        T: Clone
            + Debug
            + Default
            + PartialEq
            + Serialize
            + DeserializeOwned
            + IntoIterator<Item = (String, Value), IntoIter = std::vec::IntoIter<(String, Value)>>,
    >() {
    }
    const _: fn() = traits::<Extras>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Extras>;

    const fn new() -> Extras {
        Extras::new()
    }
    fn get<'a>(this: &'a Extras, key: &str) -> Option<&'a Value> {
        Extras::get(this, key)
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
    fn insert(this: &mut Extras, key: impl Into<String>, value: impl Into<Value>) {
        Extras::insert(this, key, value)
    }
    fn remove(this: &mut Extras, key: &str) -> Option<Value> {
        Extras::remove(this, key)
    }
    fn iter(this: &Extras) -> impl ExactSizeIterator<Item = (&str, &Value)> {
        Extras::iter(this)
    }
    fn len(this: &Extras) -> usize {
        Extras::len(this)
    }
    fn is_empty(this: &Extras) -> bool {
        Extras::is_empty(this)
    }
}

mod failure_type {
    use super::*;

    fn traits<
        T: Clone + Copy + Debug + PartialEq + Eq + Hash + PartialOrd + Ord + Serialize + DeserializeOwned + Display,
    >() {
    }
    const _: fn() = traits::<Failure>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Failure>;

    fn variants() {
        let _: Failure = Failure::Trap;
        let _: Failure = Failure::Fuel;
        let _: Failure = Failure::Deadline;
        let _: Failure = Failure::Memory;
        let _: Failure = Failure::Start;
        let _: Failure = Failure::Killed;
        let _: Failure = Failure::BadProcess;
        let _: Failure = Failure::Overflow;
    }
    fn as_str(this: Failure) -> &'static str {
        Failure::as_str(this)
    }
}

mod filter_type {
    use super::*;

    fn traits<T: Clone + Debug + Default + PartialEq + Eq + Serialize + DeserializeOwned>() {}
    const _: fn() = traits::<Filter>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Filter>;

    fn new(action: impl Into<String>) -> Filter {
        Filter::new(action)
    }
    fn action(this: Filter, action: impl Into<String>) -> Filter {
        Filter::action(this, action)
    }
    fn priority(this: Filter, priority: i32) -> Filter {
        Filter::priority(this, priority)
    }
    fn category(this: Filter, category: impl Into<String>) -> Filter {
        Filter::category(this, category)
    }
    fn scheme(this: Filter, scheme: impl Into<String>) -> Filter {
        Filter::scheme(this, scheme)
    }
    fn host(this: Filter, host: &str) -> Filter {
        Filter::host(this, host)
    }
    fn host_and_port(this: Filter, host: &str, port: u16) -> Filter {
        Filter::host_and_port(this, host, port)
    }
    fn path(this: Filter, pattern: Pattern) -> Filter {
        Filter::path(this, pattern)
    }
    fn ssp(this: Filter, pattern: Pattern) -> Filter {
        Filter::ssp(this, pattern)
    }
    fn mime_type(this: Filter, mime_type: impl Into<String>) -> Result<Filter, FilterError> {
        Filter::mime_type(this, mime_type)
    }
    fn test(this: &Filter, intent: &Intent) -> Result<(), Miss> {
        Filter::test(this, intent)
    }
}

mod filter_error_type {
    use super::*;

    fn traits<T: Clone + Debug + PartialEq + Eq + StdError>() {}
    const _: fn() = traits::<FilterError>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<FilterError>;
}

mod firewall_rule_type {
    use super::*;

    fn traits<T: Clone + Debug + Default + DeserializeOwned>() {}
    const _: fn() = traits::<FirewallRule>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<FirewallRule>;

    fn block(name: impl Into<String>) -> FirewallRule {
        FirewallRule::block(name)
    }
    fn log(name: impl Into<String>) -> FirewallRule {
        FirewallRule::log(name)
    }
    fn action(this: FirewallRule, action: impl Into<String>) -> FirewallRule {
        FirewallRule::action(this, action)
    }
    fn receiver(this: FirewallRule, receiver: impl Into<String>) -> FirewallRule {
        FirewallRule::receiver(this, receiver)
    }
    fn sender(this: FirewallRule, package: impl Into<String>) -> FirewallRule {
        FirewallRule::sender(this, package)
    }
    fn except_sender(this: FirewallRule, package: impl Into<String>) -> FirewallRule {
        FirewallRule::except_sender(this, package)
    }
    fn filter(this: FirewallRule, filter: Filter) -> FirewallRule {
        FirewallRule::filter(this, filter)
    }
}

mod flag_type {
    use super::*;

    fn traits<
        T: Clone + Copy + Debug + PartialEq + Eq + Hash + PartialOrd + Ord + Serialize + DeserializeOwned + Display,
    >() {
    }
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
    fn as_str(this: Flag) -> &'static str {
        Flag::as_str(this)
    }
}

mod guest_type {
    use super::*;

    fn traits<T: Debug>() {}
    const _: fn() = traits::<Guest>;
    fn auto_traits<T: Send + Unpin>() {}
    const _: fn() = auto_traits::<Guest>;

    fn package(this: &Guest) -> &str {
        Guest::package(this)
    }
    fn user(this: &Guest) -> u32 {
        Guest::user(this)
    }
    fn holds(this: &Guest, permission: &str) -> bool {
        Guest::holds(this, permission)
    }
    fn shared<T: 'static>(this: &Guest) -> Option<&T> {
        Guest::shared(this)
    }
    fn resources(this: &mut Guest) -> &mut ResourceTable {
        Guest::resources(this)
    }
}

mod host_type {
    use super::*;

    fn traits<T: Clone + Debug>() {}
    const _: fn() = traits::<Host>;
    fn auto_traits<T: Send + Sync + Unpin>() {}
    const _: fn() = auto_traits::<Host>;

    fn install(this: &Host, manifest: Manifest) -> impl Future<Output = Result<(), Error>> + Send {
        Host::install(this, manifest)
    }
    fn uninstall(this: &Host, package: &str) -> impl Future<Output = Result<(), Error>> + Send {
        Host::uninstall(this, package)
    }
    fn clear_data(this: &Host, package: &str) -> impl Future<Output = Result<(), Error>> + Send {
        Host::clear_data(this, package)
    }
    fn kill(this: &Host, package: &str) -> Result<(), Refusal> {
        Host::kill(this, package)
    }
    fn force_stop(this: &Host, package: &str) -> Result<(), Refusal> {
        Host::force_stop(this, package)
    }
    fn set_suspended(this: &Host, package: &str, suspended: bool) -> Result<(), Refusal> {
        Host::set_suspended(this, package, suspended)
    }
    fn set_enabled(this: &Host, receiver: &str, enabled: bool) -> Result<(), Refusal> {
        Host::set_enabled(this, receiver, enabled)
    }
    fn grant(this: &Host, package: &str, permission: &str) -> Result<(), Refusal> {
        Host::grant(this, package, permission)
    }
    fn revoke(this: &Host, package: &str, permission: &str) -> Result<(), Refusal> {
        Host::revoke(this, package, permission)
    }
    fn start_user(this: &Host, user: u32) {
        Host::start_user(this, user)
    }
    fn stop_user(this: &Host, user: u32) -> Result<(), Refusal> {
        Host::stop_user(this, user)
    }
    fn boot(this: &Host) {
        Host::boot(this)
    }
    fn builder() -> HostBuilder {
        Host::builder()
    }
    fn send(
        this: &Host,
        broadcast: impl Into<Broadcast> + Send,
    ) -> impl Future<Output = Result<Report, Refusal>> + Send {
        Host::send(this, broadcast)
    }
    fn send_and_follow(
        this: &Host,
        broadcast: impl Into<Broadcast> + Send,
    ) -> impl Future<Output = Result<Report, Refusal>> + Send {
        Host::send_and_follow(this, broadcast)
    }
    fn post(this: &Host, broadcast: impl Into<Broadcast>) -> Result<Pending, Refusal> {
        Host::post(this, broadcast)
    }
    fn peek(this: &Host, filter: &Filter) -> Option<Intent> {
        Host::peek(this, filter)
    }
    fn remove_sticky(this: &Host, identity: impl Into<Broadcast>) -> Result<(), Refusal> {
        Host::remove_sticky(this, identity)
    }
    fn history(this: &Host) -> Vec<Report> {
        Host::history(this)
    }
    fn totals(this: &Host) -> BTreeMap<String, Totals> {
        Host::totals(this)
    }
    fn snapshot(this: &Host) -> Snapshot {
        Host::snapshot(this)
    }
    fn subscribe(this: &Host) -> Events {
        Host::subscribe(this)
    }
    fn idle(this: &Host) -> impl Future<Output = ()> + Send {
        Host::idle(this)
    }
    fn shutdown(this: &Host, grace: Duration) -> impl Future<Output = Vec<Report>> + Send {
        Host::shutdown(this, grace)
    }
    fn register(
        this: &Host,
        receiver: impl Into<Receiver>,
        on_receive: impl Fn(&Delivery) + Send + Sync + 'static,
    ) -> Result<Registration, Refusal> {
        Host::register(this, receiver, on_receive)
    }
    fn register_async<F>(
        this: &Host,
        receiver: impl Into<Receiver>,
        on_receive: impl Fn(Delivery) -> F + Send + Sync + 'static,
    ) -> Result<Registration, Refusal>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        Host::register_async(this, receiver, on_receive)
    }
    fn register_component(
        this: &Host,
        path: &str,
        component: impl Into<Arc<[u8]>> + Send,
        receiver: impl Into<Receiver> + Send,
    ) -> impl Future<Output = Result<Registration, Error>> + Send {
        Host::register_component(this, path, component, receiver)
    }
}

mod host_builder_type {
    use super::*;

    fn traits<T: Debug>() {}
    const _: fn() = traits::<HostBuilder>;
    fn auto_traits<T: Send + Sync + Unpin>() {}
    const _: fn() = auto_traits::<HostBuilder>;

    fn build_blocking(this: HostBuilder) -> Result<blocking::Host, Error> {
        HostBuilder::build_blocking(this)
    }
    fn policy(this: HostBuilder, policy: Policy) -> HostBuilder {
        HostBuilder::policy(this, policy)
    }
    fn manifests(this: HostBuilder, path: impl Into<PathBuf>) -> HostBuilder {
        HostBuilder::manifests(this, path)
    }
    fn manifest(this: HostBuilder, manifest: Manifest) -> HostBuilder {
        HostBuilder::manifest(this, manifest)
    }
    fn state_dir(this: HostBuilder, path: impl Into<PathBuf>) -> HostBuilder {
        HostBuilder::state_dir(this, path)
    }
    fn cache_dir(this: HostBuilder, path: impl Into<PathBuf>) -> HostBuilder {
        HostBuilder::cache_dir(this, path)
    }
    fn no_cache(this: HostBuilder) -> HostBuilder {
        HostBuilder::no_cache(this)
    }
    fn defer_boot(this: HostBuilder) -> HostBuilder {
        HostBuilder::defer_boot(this)
    }
    fn import(
        this: HostBuilder,
        interface: impl Into<String>,
        permission: impl Into<String>,
        link: impl Fn(&mut Linker<Guest>) -> wasmtime::Result<()> + Send + Sync + 'static,
    ) -> HostBuilder {
        HostBuilder::import(this, interface, permission, link)
    }
    fn share(this: HostBuilder, value: impl Send + Sync + 'static) -> HostBuilder {
        HostBuilder::share(this, value)
    }
    fn build(this: HostBuilder) -> impl Future<Output = Result<Host, Error>> + Send {
        HostBuilder::build(this)
    }
}

mod intent_type {
    use super::*;

    fn traits<T: Clone + Debug + PartialEq + Serialize + DeserializeOwned>() {}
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
    fn ordered(this: Intent) -> Broadcast {
        Intent::ordered(this)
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
    fn categories(this: &Intent) -> impl ExactSizeIterator<Item = &str> {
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
    fn has_flag(this: &Intent, flag: Flag) -> bool {
        Intent::has_flag(this, flag)
    }
}

mod level_type {
    use super::*;

    fn traits<
        T: Default
            + Clone
            + Copy
            + Debug
            + PartialEq
            + Eq
            + Hash
            + PartialOrd
            + Ord
            + Serialize
            + DeserializeOwned
            + Display,
    >() {
    }
    const _: fn() = traits::<Level>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Level>;

    fn variants() {
        let _: Level = Level::Normal;
        let _: Level = Level::Dangerous;
        let _: Level = Level::Signature;
    }
    fn as_str(this: Level) -> &'static str {
        Level::as_str(this)
    }
}

mod limits_type {
    use super::*;

    fn traits<T: Clone + Debug + Default + PartialEq + DeserializeOwned>() {}
    const _: fn() = traits::<Limits>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Limits>;

    fn new() -> Limits {
        Limits::new()
    }
    fn foreground(this: Limits, fuel: u64, deadline: Duration) -> Limits {
        Limits::foreground(this, fuel, deadline)
    }
    fn background(this: Limits, fuel: u64, deadline: Duration) -> Limits {
        Limits::background(this, fuel, deadline)
    }
    fn memory(this: Limits, limit: u64) -> Limits {
        Limits::memory(this, limit)
    }
    fn intent_size(this: Limits, limit: u64) -> Limits {
        Limits::intent_size(this, limit)
    }
    fn receivers(this: Limits, limit: usize) -> Limits {
        Limits::receivers(this, limit)
    }
    fn stickies(this: Limits, limit: usize) -> Limits {
        Limits::stickies(this, limit)
    }
    fn unfinished(this: Limits, limit: usize) -> Limits {
        Limits::unfinished(this, limit)
    }
    fn mailbox(this: Limits, limit: usize) -> Limits {
        Limits::mailbox(this, limit)
    }
    fn cascade_depth(this: Limits, limit: usize) -> Limits {
        Limits::cascade_depth(this, limit)
    }
    fn cascade_size(this: Limits, limit: usize) -> Limits {
        Limits::cascade_size(this, limit)
    }
    fn crashes(this: Limits, limit: usize) -> Limits {
        Limits::crashes(this, limit)
    }
    fn crash_window(this: Limits, limit: Duration) -> Limits {
        Limits::crash_window(this, limit)
    }
    fn quarantine(this: Limits, limit: Duration) -> Limits {
        Limits::quarantine(this, limit)
    }
    fn processes(this: Limits, limit: usize) -> Limits {
        Limits::processes(this, limit)
    }
    fn idle(this: Limits, limit: Duration) -> Limits {
        Limits::idle(this, limit)
    }
    fn held_size(this: Limits, limit: u64) -> Limits {
        Limits::held_size(this, limit)
    }
    fn uri_size(this: Limits, limit: u64) -> Limits {
        Limits::uri_size(this, limit)
    }
    fn component_size(this: Limits, limit: u64) -> Limits {
        Limits::component_size(this, limit)
    }
    fn filters(this: Limits, limit: usize) -> Limits {
        Limits::filters(this, limit)
    }
    fn patterns(this: Limits, limit: usize) -> Limits {
        Limits::patterns(this, limit)
    }
    fn timers(this: Limits, limit: usize) -> Limits {
        Limits::timers(this, limit)
    }
    fn async_deliveries(this: Limits, limit: usize) -> Limits {
        Limits::async_deliveries(this, limit)
    }
    fn log_size(this: Limits, limit: u64) -> Limits {
        Limits::log_size(this, limit)
    }
    fn handles(this: Limits, limit: usize) -> Limits {
        Limits::handles(this, limit)
    }
    fn open_files(this: Limits, limit: usize) -> Limits {
        Limits::open_files(this, limit)
    }
    fn data_size(this: Limits, limit: u64) -> Limits {
        Limits::data_size(this, limit)
    }
    fn data_files(this: Limits, limit: usize) -> Limits {
        Limits::data_files(this, limit)
    }
    fn http_size(this: Limits, limit: u64) -> Limits {
        Limits::http_size(this, limit)
    }
    fn http_connections(this: Limits, limit: usize) -> Limits {
        Limits::http_connections(this, limit)
    }
}

mod load_error_type {
    use super::*;

    fn traits<T: Clone + PartialEq + Eq + StdError>() {}
    const _: fn() = traits::<LoadError>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<LoadError>;

    fn message(this: &LoadError) -> &str {
        LoadError::message(this)
    }
    fn help(this: &LoadError) -> Option<&str> {
        LoadError::help(this)
    }
    fn path(this: &LoadError) -> Option<&Path> {
        LoadError::path(this)
    }
    fn line(this: &LoadError) -> Option<usize> {
        LoadError::line(this)
    }
}

mod log_level_type {
    use super::*;

    fn traits<
        T: Clone + Copy + Debug + PartialEq + Eq + Hash + PartialOrd + Ord + Serialize + DeserializeOwned + Display,
    >() {
    }
    const _: fn() = traits::<LogLevel>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<LogLevel>;

    fn variants() {
        let _: LogLevel = LogLevel::Error;
        let _: LogLevel = LogLevel::Warn;
        let _: LogLevel = LogLevel::Info;
        let _: LogLevel = LogLevel::Debug;
        let _: LogLevel = LogLevel::Trace;
    }
    fn as_str(this: LogLevel) -> &'static str {
        LogLevel::as_str(this)
    }
}

mod log_line_type {
    use super::*;

    fn traits<T: Clone + Debug + PartialEq + Eq + Serialize>() {}
    const _: fn() = traits::<LogLine>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<LogLine>;

    fn level(this: &LogLine) -> LogLevel {
        LogLine::level(this)
    }
    fn text(this: &LogLine) -> &str {
        LogLine::text(this)
    }
}

mod manifest_type {
    use super::*;

    fn traits<T: Clone + Debug + Default + DeserializeOwned>() {}
    const _: fn() = traits::<Manifest>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Manifest>;

    fn load(path: impl AsRef<Path>) -> Result<Manifest, LoadError> {
        Manifest::load(path)
    }
    fn parse(toml: &str) -> Result<Manifest, LoadError> {
        Manifest::parse(toml)
    }
    fn with_component(this: Manifest, bytes: impl Into<Arc<[u8]>>) -> Manifest {
        Manifest::with_component(this, bytes)
    }
    fn name(this: &Manifest) -> &str {
        Manifest::name(this)
    }
    fn version(this: &Manifest) -> Option<&str> {
        Manifest::version(this)
    }
    fn uses_permissions(this: &Manifest) -> impl Iterator<Item = &str> {
        Manifest::uses_permissions(this)
    }
}

mod miss_type {
    use super::*;

    fn traits<
        T: Clone + Copy + Debug + PartialEq + Eq + Hash + PartialOrd + Ord + Serialize + DeserializeOwned + Display,
    >() {
    }
    const _: fn() = traits::<Miss>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Miss>;

    fn variants() {
        let _: Miss = Miss::Action;
        let _: Miss = Miss::Data;
        let _: Miss = Miss::Type;
        let _: Miss = Miss::Category;
    }
    fn as_str(this: Miss) -> &'static str {
        Miss::as_str(this)
    }
}

mod package_info_type {
    use super::*;

    fn traits<T: Clone + Debug + Serialize + DeserializeOwned>() {}
    const _: fn() = traits::<PackageInfo>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<PackageInfo>;

    fn fields(this: PackageInfo) {
        let _: String = this.name;
        let _: Option<String> = this.version;
        let _: bool = this.system;
        let _: bool = this.stopped;
        let _: bool = this.suspended;
        let _: Vec<String> = this.receivers;
        let _: Vec<String> = this.disabled;
        let _: Vec<String> = this.permissions;
    }
}

mod package_policy_type {
    use super::*;

    fn traits<T: Clone + Debug + Default + PartialEq + DeserializeOwned>() {}
    const _: fn() = traits::<PackagePolicy>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<PackagePolicy>;

    fn new() -> PackagePolicy {
        PackagePolicy::new()
    }
    fn grant(this: PackagePolicy, permission: impl Into<String>) -> PackagePolicy {
        PackagePolicy::grant(this, permission)
    }
    fn deny_op(this: PackagePolicy, permission: impl Into<String>) -> PackagePolicy {
        PackagePolicy::deny_op(this, permission)
    }
    fn signer(this: PackagePolicy, signer: impl Into<String>) -> PackagePolicy {
        PackagePolicy::signer(this, signer)
    }
    fn max_priority(this: PackagePolicy, priority: i32) -> PackagePolicy {
        PackagePolicy::max_priority(this, priority)
    }
    fn read_dir(this: PackagePolicy, name: impl Into<String>, path: impl Into<PathBuf>) -> PackagePolicy {
        PackagePolicy::read_dir(this, name, path)
    }
    fn write_dir(this: PackagePolicy, name: impl Into<String>, path: impl Into<PathBuf>) -> PackagePolicy {
        PackagePolicy::write_dir(this, name, path)
    }
    fn http(this: PackagePolicy, host: impl Into<String>) -> PackagePolicy {
        PackagePolicy::http(this, host)
    }
    fn system(this: PackagePolicy, system: bool) -> PackagePolicy {
        PackagePolicy::system(this, system)
    }
    fn persistent(this: PackagePolicy, persistent: bool) -> PackagePolicy {
        PackagePolicy::persistent(this, persistent)
    }
    fn sha256(this: PackagePolicy, hash: impl Into<String>) -> PackagePolicy {
        PackagePolicy::sha256(this, hash)
    }
    fn config(this: PackagePolicy, key: impl Into<String>, value: impl Into<String>) -> PackagePolicy {
        PackagePolicy::config(this, key, value)
    }
    fn limits(this: PackagePolicy, limits: Limits) -> PackagePolicy {
        PackagePolicy::limits(this, limits)
    }
}

mod pattern_type {
    use super::*;

    fn traits<T: Clone + Debug + PartialEq + Eq + PartialOrd + Ord + Hash + Serialize + DeserializeOwned>() {}
    const _: fn() = traits::<Pattern>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Pattern>;

    fn literal(text: impl Into<String>) -> Pattern {
        Pattern::literal(text)
    }
    fn prefix(text: impl Into<String>) -> Pattern {
        Pattern::prefix(text)
    }
    fn suffix(text: impl Into<String>) -> Pattern {
        Pattern::suffix(text)
    }
    fn glob(pattern: impl Into<String>) -> Pattern {
        Pattern::glob(pattern)
    }
    fn advanced_glob(pattern: impl Into<String>) -> Result<Pattern, FilterError> {
        Pattern::advanced_glob(pattern)
    }
    fn matches(this: &Pattern, text: &str) -> bool {
        Pattern::matches(this, text)
    }
}

mod pending_type {
    use super::*;

    fn traits<T: Debug + Future<Output = Report>>() {}
    const _: fn() = traits::<Pending>;
    fn auto_traits<T: Send + Sync + Unpin>() {}
    const _: fn() = auto_traits::<Pending>;
}

mod policy_type {
    use super::*;

    fn traits<T: Clone + Debug + Default + DeserializeOwned>() {}
    const _: fn() = traits::<Policy>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Policy>;

    fn new() -> Policy {
        Policy::new()
    }
    fn load(path: impl AsRef<Path>) -> Result<Policy, LoadError> {
        Policy::load(path)
    }
    fn parse(toml: &str) -> Result<Policy, LoadError> {
        Policy::parse(toml)
    }
    fn protect(this: Policy, action: impl Into<String>) -> Policy {
        Policy::protect(this, action)
    }
    fn serial_queue(this: Policy, serial: bool) -> Policy {
        Policy::serial_queue(this, serial)
    }
    fn limit_background(this: Policy, limit_background: bool) -> Policy {
        Policy::limit_background(this, limit_background)
    }
    fn background_action(this: Policy, action: impl Into<String>) -> Policy {
        Policy::background_action(this, action)
    }
    fn install_stopped(this: Policy, install_stopped: bool) -> Policy {
        Policy::install_stopped(this, install_stopped)
    }
    fn user(this: Policy, user: u32) -> Policy {
        Policy::user(this, user)
    }
    fn limits(this: Policy, limits: Limits) -> Policy {
        Policy::limits(this, limits)
    }
    fn permission(this: Policy, name: impl Into<String>, level: Level) -> Policy {
        Policy::permission(this, name, level)
    }
    fn package(this: Policy, name: impl Into<String>, rules: PackagePolicy) -> Policy {
        Policy::package(this, name, rules)
    }
    fn firewall(this: Policy, rule: FirewallRule) -> Policy {
        Policy::firewall(this, rule)
    }
}

mod process_info_type {
    use super::*;

    fn traits<T: Clone + Debug + Serialize + DeserializeOwned>() {}
    const _: fn() = traits::<ProcessInfo>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<ProcessInfo>;

    fn fields(this: ProcessInfo) {
        let _: String = this.name;
        let _: bool = this.running;
        let _: bool = this.busy;
        let _: bool = this.quarantined;
        let _: BTreeMap<String, usize> = this.queued;
        let _: usize = this.async_deliveries;
        let _: usize = this.timers;
    }
}

mod receiver_type {
    use super::*;

    fn traits<T: Clone + Debug + From<Filter>>() {}
    const _: fn() = traits::<Receiver>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Receiver>;

    fn new(filter: Filter) -> Receiver {
        Receiver::new(filter)
    }
    fn named(this: Receiver, name: impl Into<String>) -> Receiver {
        Receiver::named(this, name)
    }
    fn exported(this: Receiver) -> Receiver {
        Receiver::exported(this)
    }
    fn permission(this: Receiver, permission: impl Into<String>) -> Receiver {
        Receiver::permission(this, permission)
    }
    fn for_users(this: Receiver, users: impl Into<Users>) -> Receiver {
        Receiver::for_users(this, users)
    }
}

mod refusal_type {
    use super::*;

    fn traits<
        T: Clone
            + Copy
            + Debug
            + PartialEq
            + Eq
            + Hash
            + PartialOrd
            + Ord
            + Serialize
            + DeserializeOwned
            + Display
            + StdError,
    >() {
    }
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
        let _: Refusal = Refusal::DuplicatePermission;
        let _: Refusal = Refusal::InvalidName;
        let _: Refusal = Refusal::InvalidFilter;
        let _: Refusal = Refusal::UnknownPackage;
        let _: Refusal = Refusal::UnknownReceiver;
        let _: Refusal = Refusal::SystemUser;
        let _: Refusal = Refusal::BadProcess;
        let _: Refusal = Refusal::Finished;
        let _: Refusal = Refusal::ShuttingDown;
    }
    fn as_str(this: Refusal) -> &'static str {
        Refusal::as_str(this)
    }
    fn advice(this: Refusal) -> &'static str {
        Refusal::advice(this)
    }
}

mod registration_type {
    use super::*;

    fn traits<T: Debug>() {}
    const _: fn() = traits::<Registration>;
    fn auto_traits<T: Send + Sync + Unpin>() {}
    const _: fn() = auto_traits::<Registration>;

    fn name(this: &Registration) -> &str {
        Registration::name(this)
    }
    fn sticky(this: &Registration) -> Option<&Intent> {
        Registration::sticky(this)
    }
    fn add_filter(this: &Registration, filter: Filter) -> Result<Option<Intent>, Refusal> {
        Registration::add_filter(this, filter)
    }
    fn detach(this: Registration) {
        Registration::detach(this)
    }
}

mod registration_info_type {
    use super::*;

    fn traits<T: Clone + Debug + Serialize + DeserializeOwned>() {}
    const _: fn() = traits::<RegistrationInfo>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<RegistrationInfo>;

    fn fields(this: RegistrationInfo) {
        let _: String = this.receiver;
        let _: Users = this.user;
        let _: bool = this.exported;
        let _: Option<String> = this.permission;
        let _: Vec<Filter> = this.filters;
    }
}

mod report_type {
    use super::*;

    fn traits<T: Clone + Debug + Serialize>() {}
    const _: fn() = traits::<Report>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Report>;

    fn id(this: &Report) -> u64 {
        Report::id(this)
    }
    fn intent(this: &Report) -> &Intent {
        Report::intent(this)
    }
    fn sender(this: &Report) -> &str {
        Report::sender(this)
    }
    fn users(this: &Report) -> Users {
        Report::users(this)
    }
    fn is_ordered(this: &Report) -> bool {
        Report::is_ordered(this)
    }
    fn is_replay(this: &Report) -> bool {
        Report::is_replay(this)
    }
    fn sent_at(this: &Report) -> Duration {
        Report::sent_at(this)
    }
    fn duration(this: &Report) -> Duration {
        Report::duration(this)
    }
    fn deliveries(this: &Report) -> &[DeliveryReport] {
        Report::deliveries(this)
    }
    fn result(this: &Report) -> &BroadcastResult {
        Report::result(this)
    }
    fn stored(this: &Report) -> Option<bool> {
        Report::stored(this)
    }
    fn caused(this: &Report) -> &[Report] {
        Report::caused(this)
    }
}

mod scenarios_type {
    use super::*;

    fn traits<T: Debug>() {}
    const _: fn() = traits::<Scenarios>;
    fn auto_traits<T: Send + Sync + Unpin>() {}
    const _: fn() = auto_traits::<Scenarios>;

    fn load(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Scenarios, LoadError> {
        Scenarios::load(paths)
    }
    fn filter(this: Scenarios, text: &str) -> Scenarios {
        Scenarios::filter(this, text)
    }
    fn run(this: Scenarios) -> Result<Summary, LoadError> {
        Scenarios::run(this)
    }
}

mod skip_type {
    use super::*;

    fn traits<
        T: Clone + Copy + Debug + PartialEq + Eq + Hash + PartialOrd + Ord + Serialize + DeserializeOwned + Display,
    >() {
    }
    const _: fn() = traits::<Skip>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Skip>;

    fn variants() {
        let _: Skip = Skip::Disabled;
        let _: Skip = Skip::Stopped;
        let _: Skip = Skip::Suspended;
        let _: Skip = Skip::Subject;
        let _: Skip = Skip::Excluded;
        let _: Skip = Skip::CrossUser;
        let _: Skip = Skip::SystemUserOnly;
        let _: Skip = Skip::SingleUser;
        let _: Skip = Skip::NotExported;
        let _: Skip = Skip::SenderPermission;
        let _: Skip = Skip::ReceiverPermission;
        let _: Skip = Skip::ExcludedPermission;
        let _: Skip = Skip::AppOp;
        let _: Skip = Skip::Firewall;
        let _: Skip = Skip::Background;
        let _: Skip = Skip::Aborted;
        let _: Skip = Skip::Replaced;
        let _: Skip = Skip::Gone;
    }
    fn as_str(this: Skip) -> &'static str {
        Skip::as_str(this)
    }
}

mod snapshot_type {
    use super::*;

    fn traits<T: Clone + Debug + Serialize + DeserializeOwned>() {}
    const _: fn() = traits::<Snapshot>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Snapshot>;

    fn fields(this: Snapshot) {
        let _: bool = this.booted;
        let _: Vec<u32> = this.users;
        let _: Vec<PackageInfo> = this.packages;
        let _: Vec<ProcessInfo> = this.processes;
        let _: Vec<RegistrationInfo> = this.registrations;
        let _: Vec<StickyInfo> = this.stickies;
        let _: usize = this.unfinished;
        let _: BTreeMap<String, usize> = this.serial_queue;
    }
}

mod state_type {
    use super::*;

    fn traits<T: Clone + Copy + Debug + PartialEq + Eq + Hash + Display>() {}
    const _: fn() = traits::<State>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<State>;

    fn variants() {
        let _: State = State::Delivered;
        let _: fn(Skip) -> State = State::Skipped;
        let _: fn(Failure) -> State = State::Failed;
    }
    fn as_str(this: State) -> &'static str {
        State::as_str(this)
    }
    fn reason(this: State) -> Option<&'static str> {
        State::reason(this)
    }
}

mod sticky_info_type {
    use super::*;

    fn traits<T: Clone + Debug + Serialize + DeserializeOwned>() {}
    const _: fn() = traits::<StickyInfo>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<StickyInfo>;

    fn fields(this: StickyInfo) {
        let _: Intent = this.intent;
        let _: String = this.sender;
        let _: Users = this.user;
    }
}

mod summary_type {
    use super::*;

    fn traits<T: Clone + Debug + Display>() {}
    const _: fn() = traits::<Summary>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Summary>;

    fn passed(this: &Summary) -> bool {
        Summary::passed(this)
    }
    fn tests(this: &Summary) -> &[TestOutcome] {
        Summary::tests(this)
    }
    fn unexercised(this: &Summary) -> &[Unexercised] {
        Summary::unexercised(this)
    }
}

mod test_outcome_type {
    use super::*;

    fn traits<T: Clone + Debug + Serialize>() {}
    const _: fn() = traits::<TestOutcome>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<TestOutcome>;

    fn name(this: &TestOutcome) -> &str {
        TestOutcome::name(this)
    }
    fn file(this: &TestOutcome) -> &Path {
        TestOutcome::file(this)
    }
    fn duration(this: &TestOutcome) -> Duration {
        TestOutcome::duration(this)
    }
    fn failure(this: &TestOutcome) -> Option<String> {
        TestOutcome::failure(this)
    }
}

mod totals_type {
    use super::*;

    fn traits<T: Clone + Copy + Debug + Default + PartialEq + Eq + Serialize>() {}
    const _: fn() = traits::<Totals>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Totals>;

    fn fields(this: Totals) {
        let _: u64 = this.sent;
        let _: u64 = this.unreceived;
        let _: u64 = this.rejected;
        let _: u64 = this.delivered;
        let _: u64 = this.skipped;
        let _: u64 = this.failed;
    }
}

mod unexercised_type {
    use super::*;

    fn traits<T: Clone + Debug + Serialize + Display>() {}
    const _: fn() = traits::<Unexercised>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Unexercised>;

    fn kind(this: &Unexercised) -> &str {
        Unexercised::kind(this)
    }
    fn name(this: &Unexercised) -> &str {
        Unexercised::name(this)
    }
}

mod users_type {
    use super::*;

    fn traits<
        T: Clone
            + Copy
            + Debug
            + PartialEq
            + Eq
            + Hash
            + From<u32>
            + FromStr<Err = String>
            + Display
            + Serialize
            + DeserializeOwned,
    >() {
    }
    const _: fn() = traits::<Users>;
    fn auto_traits<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    const _: fn() = auto_traits::<Users>;

    fn variants() {
        let _: fn(u32) -> Users = Users::One;
        let _: Users = Users::All;
    }
}

mod value_type {
    use super::*;

    fn traits<T: Clone + Debug + PartialEq + Serialize + DeserializeOwned>() {}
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
}

mod blocking_host_type {
    use super::*;

    fn traits<T: Clone + Debug + Deref<Target = Host>>() {}
    const _: fn() = traits::<blocking::Host>;
    fn auto_traits<T: Send + Sync + Unpin>() {}
    const _: fn() = auto_traits::<blocking::Host>;

    fn wait<T>(this: &blocking::Host, future: impl Future<Output = T>) -> T {
        blocking::Host::wait(this, future)
    }
    fn send(this: &blocking::Host, broadcast: impl Into<Broadcast>) -> Result<Report, Refusal> {
        blocking::Host::send(this, broadcast)
    }
    fn send_and_follow(this: &blocking::Host, broadcast: impl Into<Broadcast>) -> Result<Report, Refusal> {
        blocking::Host::send_and_follow(this, broadcast)
    }
    fn install(this: &blocking::Host, manifest: Manifest) -> Result<(), Error> {
        blocking::Host::install(this, manifest)
    }
    fn uninstall(this: &blocking::Host, package: &str) -> Result<(), Error> {
        blocking::Host::uninstall(this, package)
    }
    fn clear_data(this: &blocking::Host, package: &str) -> Result<(), Error> {
        blocking::Host::clear_data(this, package)
    }
    fn register_component(
        this: &blocking::Host,
        path: &str,
        component: impl Into<Arc<[u8]>>,
        receiver: impl Into<Receiver>,
    ) -> Result<Registration, Error> {
        blocking::Host::register_component(this, path, component, receiver)
    }
    fn idle(this: &blocking::Host) {
        blocking::Host::idle(this)
    }
    fn shutdown(this: &blocking::Host, grace: Duration) -> Vec<Report> {
        blocking::Host::shutdown(this, grace)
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

fn collect_extras<K: Into<String>, V: Into<Value>>(first: Vec<(K, V)>, more: Vec<(K, V)>) {
    Extras::from_iter(first).extend(more)
}
