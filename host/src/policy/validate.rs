//! Validates a parsed policy. A rule that could never apply is an error.

use std::collections::BTreeSet;

use super::{BROADCAST_STICKY, FirewallRule, INTERACT_ACROSS_USERS, Limits, PackagePolicy, Policy, Proxy};
use crate::package::{check_dir_name, check_http_host, is_word};
use crate::text::{LoadError, Place};

impl Policy {
    pub(crate) fn validate(&self) -> Result<(), LoadError> {
        let place = &self.place;
        let mut defined = BTreeSet::from([BROADCAST_STICKY, INTERACT_ACROSS_USERS]);
        for (index, definition) in self.permissions.iter().enumerate() {
            if !defined.insert(&definition.name) {
                let message = format!("`{}` is already defined (duplicate-permission)", definition.name);
                return Err(place.at("permission").at(index).at("name").error(message, "remove this definition"));
            }
        }
        if self.http_proxy.as_deref().is_some_and(|url| Proxy::parse(url).is_none()) {
            // The error does not quote the line, which may contain a password.
            let at = place.at("http-proxy").location().map(|at| format!(" at {at}")).unwrap_or_default();
            let error = LoadError::new(format!("`http-proxy`{at} is not a valid proxy URL"));
            return Err(error.with_help("write http://HOST:PORT, or http://USER:PASSWORD@HOST:PORT"));
        }
        validate_limits(&self.limits, &place.at("limits"))?;
        for (name, rules) in &self.packages {
            let place = self.package_place(name);
            if !is_word(name) {
                return Err(place.error(
                    format!("`{name}` is not a package name"),
                    "write the full name of one package, without `*`",
                ));
            }
            validate_package(rules, &place)?;
        }
        self.validate_signers()?;
        self.validate_assertions()?;
        for (index, rule) in self.firewall.iter().enumerate() {
            validate_rule(rule, &place.at("firewall").at(index))?;
        }
        self.bridge.as_ref().map_or(Ok(()), |bridge| bridge.validate(&place.at("bridge")))
    }
}

fn validate_limits(limits: &Limits, place: &Place) -> Result<(), LoadError> {
    if limits.crashes == Some(0) {
        return Err(place.at("crashes").error("`crashes` cannot be 0", "write 1 to quarantine at the first crash"));
    }
    if limits.total_memory.is_some_and(|budget| budget.0 == 0) {
        let help = "0 does not mean unlimited: remove the key instead";
        return Err(place.at("total-memory").error("`total-memory` is 0, so no process could start", help));
    }
    for (lane, budget) in [("foreground", limits.foreground), ("background", limits.background)] {
        if budget.fuel == Some(0) || budget.deadline.is_some_and(|deadline| deadline.0.is_zero()) {
            let help = "0 does not mean unlimited: write a large value instead";
            return Err(place
                .at(lane)
                .error(format!("the `{lane}` limit has a `fuel` or `deadline` of 0, so no call could run"), help));
        }
    }
    Ok(())
}

fn validate_package(rules: &PackagePolicy, place: &Place) -> Result<(), LoadError> {
    let limits = &rules.limits;
    validate_limits(limits, &place.at("limits"))?;
    let shared = [
        ("cascade-depth", limits.cascade_depth.is_some()),
        ("cascade-size", limits.cascade_size.is_some()),
        ("processes", limits.processes.is_some()),
        ("total-memory", limits.total_memory.is_some()),
    ];
    if let Some((key, _)) = shared.iter().find(|(_, is_set)| *is_set) {
        return Err(place.at("limits").at(key).error(
            format!("`{key}` applies to the whole host, and cannot be set for one package"),
            "move it to [limits]",
        ));
    }
    if rules.sha256.as_ref().is_some_and(|hash| hash.len() != 64 || !hash.bytes().all(|byte| byte.is_ascii_hexdigit()))
    {
        let help = "write the 64 hexadecimal digits that `sha256sum` prints for the component";
        return Err(place.at("sha256").error("`sha256` is not a valid SHA-256 hash", help));
    }
    for name in rules.dirs.keys() {
        check_dir_name(name)
            .map_err(|fix| place.at("dirs").at(name).error(format!("`{name}` is not a valid folder name"), fix))?;
    }
    for (index, host) in rules.http.iter().enumerate() {
        check_http_host(host).map_err(|fix| {
            let shown = host.rsplit_once('@').map_or_else(|| host.to_string(), |(_, rest)| format!("***@{rest}"));
            place.at("http").at(index).error(format!("`{shown}` is not a valid HTTP host"), fix)
        })?;
    }
    Ok(())
}

fn validate_rule(rule: &FirewallRule, place: &Place) -> Result<(), LoadError> {
    for (key, entries) in [("actions", &rule.actions), ("receivers", &rule.receivers), ("senders", &rule.senders)] {
        if entries.as_ref().is_some_and(Vec::is_empty) {
            let help = format!("add at least one entry, or remove `{key}` to match everything");
            return Err(place
                .at(key)
                .error(format!("this firewall rule never matches, because `{key}` is empty"), help));
        }
    }
    let names = [
        ("receivers", rule.receivers.as_ref()),
        ("senders", rule.senders.as_ref()),
        ("except-senders", Some(&rule.except_senders)),
        ("except-receivers", Some(&rule.except_receivers)),
    ];
    for (key, entries) in names {
        entries.map_or(Ok(()), |entries| check_names(entries, &place.at(key)))?;
    }
    match rule.filter.as_ref().and_then(crate::Filter::never_matches) {
        Some((message, help)) => Err(place.at("filter").error(message, help)),
        None => Ok(()),
    }
}

pub(super) fn check_names(entries: &[String], place: &Place) -> Result<(), LoadError> {
    for (index, entry) in entries.iter().enumerate() {
        if entry.is_empty() || entry.strip_suffix('*').unwrap_or(entry).contains(['*', '@']) {
            let help = "write a name without `@USER`, or a prefix that ends in `*`";
            return Err(place.at(index).error(format!("`{entry}` cannot match any package"), help));
        }
    }
    Ok(())
}
