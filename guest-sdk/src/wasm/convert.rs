//! Between the crate's types and the generated ones: `_in` from the host, `_out` towards it.

use super::types;
use crate::{Broadcast, BroadcastResult, Extras, Filter, Intent, Pattern, Users, Value};

fn extras_in(extras: types::Extras) -> Extras {
    let value = |value| match value {
        types::Value::Text(text) => Value::Text(text),
        types::Value::Int(number) => Value::Int(number),
        types::Value::Float(number) => Value::Float(number),
        types::Value::Boolean(truth) => Value::Bool(truth),
        types::Value::Bytes(bytes) => Value::Bytes(bytes),
        types::Value::TextList(list) => Value::TextList(list),
        types::Value::IntList(list) => Value::IntList(list),
        types::Value::FloatList(list) => Value::FloatList(list),
    };
    Extras(extras.into_iter().map(|(key, old)| (key, value(old))).collect())
}

fn extras_out(extras: Extras) -> types::Extras {
    let value = |value| match value {
        Value::Text(text) => types::Value::Text(text),
        Value::Int(number) => types::Value::Int(number),
        Value::Float(number) => types::Value::Float(number),
        Value::Bool(truth) => types::Value::Boolean(truth),
        Value::Bytes(bytes) => types::Value::Bytes(bytes),
        Value::TextList(list) => types::Value::TextList(list),
        Value::IntList(list) => types::Value::IntList(list),
        Value::FloatList(list) => types::Value::FloatList(list),
    };
    extras.0.into_iter().map(|(key, old)| (key, value(old))).collect()
}

pub(super) fn intent_in(intent: types::Intent) -> Intent {
    let types::Intent { action, data, mime_type, categories, package_name: package, component, extras, flags } = intent;
    Intent { action, data, mime_type, categories, package, component, extras: extras_in(extras), flags: flags.bits() }
}

pub(super) fn intent_out(intent: Intent) -> types::Intent {
    let Intent { action, data, mime_type, categories, package: package_name, component, extras, flags } = intent;
    let (extras, flags) = (extras_out(extras), types::IntentFlags::from_bits_truncate(flags));
    types::Intent { action, data, mime_type, categories, package_name, component, extras, flags }
}

pub(super) fn result_in(types::BroadcastResult { code, data, extras }: types::BroadcastResult) -> BroadcastResult {
    BroadcastResult { code, data, extras: extras_in(extras), aborted: false, cancelled: false }
}

pub(super) fn result_out(BroadcastResult { code, data, extras, .. }: BroadcastResult) -> types::BroadcastResult {
    types::BroadcastResult { code, data, extras: extras_out(extras) }
}

pub(super) fn users_out(users: Users) -> types::Users {
    match users {
        Users::Own => types::Users::Same,
        Users::One(user) => types::Users::One(user),
        Users::All => types::Users::All,
    }
}

pub(super) fn broadcast_out(broadcast: Broadcast) -> types::Broadcast {
    types::Broadcast {
        intent: intent_out(broadcast.intent),
        users: users_out(broadcast.users),
        sticky: broadcast.sticky,
        required_permissions: broadcast.required,
        excluded_permissions: broadcast.excluded_permissions,
        excluded_packages: broadcast.excluded_packages,
    }
}

pub(super) fn filter_out(filter: Filter) -> types::Filter {
    let pattern = |pattern| match pattern {
        Pattern::Literal(text) => types::Pattern::Literal(text),
        Pattern::Prefix(text) => types::Pattern::Prefix(text),
        Pattern::Suffix(text) => types::Pattern::Suffix(text),
        Pattern::Glob(text) => types::Pattern::Glob(text),
        Pattern::AdvancedGlob(text) => types::Pattern::AdvancedGlob(text),
    };
    types::Filter {
        priority: filter.priority,
        actions: filter.actions,
        categories: filter.categories,
        schemes: filter.schemes,
        authorities: filter.authorities.into_iter().map(|(host, port)| types::Authority { host, port }).collect(),
        paths: filter.paths.into_iter().map(pattern).collect(),
        ssps: filter.ssps.into_iter().map(pattern).collect(),
        mime_types: filter.mime_types,
    }
}
