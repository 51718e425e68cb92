//! What looks like a mistake. An id names its subject, so it stays the same when lines move.

use serde::Serialize;

use super::Audit;
use super::reach::lent_filters;
use super::witness::witness;
use crate::dispatch::{Dispatcher, Package, PackageKey, Receiver};
use crate::intent::Filter;
use crate::package::{HOST, Level, is_bridge};
use crate::policy::{host_within, is_listed};
use crate::text::{Place, nearest};

#[derive(Serialize)]
pub(crate) struct Finding {
    /// `KIND:SUBJECT`.
    pub id: String,
    pub message: String,
    pub at: Place,
    pub fix: String,
    pub accepted: bool,
    /// Why the policy accepts it.
    pub reason: Option<String>,
}

fn finding(kind: &str, subject: &str, message: String, at: Place, fix: impl Into<String>) -> Finding {
    Finding { id: format!("{kind}:{subject}"), message, at, fix: fix.into(), accepted: false, reason: None }
}

pub(super) fn find(machine: &Dispatcher, audit: &Audit) -> Vec<Finding> {
    let mut findings = Vec::new();
    for receiver in machine.receivers.values() {
        findings.extend(weak_guard(machine, receiver));
        findings.extend(dead_filters(receiver));
    }
    for (key, package) in machine.packages.iter().filter(|(key, _)| machine.is_installed(*key)) {
        findings.extend(not_granted(machine, key, package));
        findings.extend(not_asked_for(machine, package));
    }
    findings.extend(unknown_packages(machine));
    findings.extend(ahead_of_system(machine, audit));
    for finding in &mut findings {
        let acceptance =
            machine.policy.accept.iter().find(|entry| is_listed(std::slice::from_ref(&entry.finding), &finding.id));
        (finding.accepted, finding.reason) = (acceptance.is_some(), acceptance.and_then(|entry| entry.reason.clone()));
    }
    findings.sort_by(|a, b| (a.accepted, &a.id).cmp(&(b.accepted, &b.id)));
    findings.dedup_by(|a, b| a.id == b.id);
    findings
}

fn weak_guard(machine: &Dispatcher, receiver: &Receiver) -> Option<Finding> {
    let (path, place) = (&*receiver.path, receiver.place());
    if !receiver.exported || receiver.alias_of().is_some() {
        return None;
    }
    let Some(permission) = &receiver.permission else {
        let message = format!("{path} is exported with no permission, so any package can call it, with any action");
        return Some(finding(
            "exported-open",
            path,
            message,
            place.at("exported"),
            "give it a `permission`, or set `exported = false`",
        ));
    };
    let (kind, problem, fix) = match machine.definitions.get(permission).map(|definition| definition.level) {
        Some(Level::Normal) => {
            ("normal-guard", "is normal, so any package gets it by asking", "make it dangerous or signature")
        }
        None => (
            "undefined-guard",
            "nobody defines: only system holds it now, and a package that defines it later decides who else does",
            "correct the name, or define it in the policy",
        ),
        Some(_) => return None,
    };
    Some(finding(
        kind,
        path,
        format!("{path} is guarded only by {permission}, which {problem}"),
        place.at("permission"),
        fix,
    ))
}

fn dead_filters(receiver: &Receiver) -> impl Iterator<Item = Finding> {
    receiver.filters().iter().enumerate().filter_map(|(index, filter)| {
        let (problem, fix) = filter.never_matches()?;
        let subject = format!("{}#{}", receiver.path, index + 1);
        Some(finding(
            "dead-filter",
            &subject,
            format!("in {}, {problem}", receiver.path),
            receiver.place().at("filter").at(index),
            fix,
        ))
    })
}

fn not_granted(machine: &Dispatcher, key: PackageKey, package: &Package) -> Vec<Finding> {
    let (name, manifest, rules) = (package.name(), &package.manifest, &package.principal.rules);
    let mut findings = Vec::new();
    let mut add = |what: String, message, at, fix: String| {
        findings.push(finding("not-granted", &format!("{name}:{what}"), message, at, fix))
    };
    for (index, permission) in manifest.uses_permissions.iter().enumerate() {
        if let Err(lack) = machine.definitions.check(&package.principal, permission) {
            let at = manifest.place.at("uses-permissions").at(index);
            let why = machine.why_lacking(&format!("{name} asks for"), key, permission, lack, &at);
            add(permission.clone(), why.text, at, format!("{}; or stop asking for it", why.fix.unwrap_or_default()));
        }
    }
    let (wants, heading) =
        (manifest.place.at("wants"), format!("[packages.\"{name}\"] in the policy, or stop wanting it"));
    for (index, dir) in manifest.wants.dirs.iter().enumerate().filter(|(_, dir)| !rules.dirs.contains_key(*dir)) {
        let message = format!("{name} wants the folder /{dir}, which is not granted");
        add(format!("dir:{dir}"), message, wants.at("dirs").at(index), format!("add it to `dirs` under {heading}"));
    }
    for (index, host) in manifest.wants.http.iter().enumerate().filter(|(_, host)| !shares_a_host(host, &rules.http)) {
        let message = format!("{name} wants HTTP to {host}, which is not granted");
        add(format!("http:{host}"), message, wants.at("http").at(index), format!("add it to `http` under {heading}"));
    }
    findings
}

fn shares_a_host(entry: &str, others: &[String]) -> bool {
    others.iter().any(|other| host_within(entry, other).is_some())
}

fn not_asked_for(machine: &Dispatcher, package: &Package) -> Vec<Finding> {
    let (name, manifest, rules) = (package.name(), &package.manifest, &package.principal.rules);
    let place = machine.policy.package_place(name);
    let permissions =
        rules.grant.iter().enumerate().filter(|(_, permission)| !manifest.uses_permissions.contains(permission));
    let permissions = permissions.map(|(index, permission)| (permission.clone(), place.at("grant").at(index)));
    let dirs = rules
        .dirs
        .keys()
        .filter(|dir| !manifest.wants.dirs.contains(dir))
        .map(|dir| (format!("dir:{dir}"), place.at("dirs").at(dir)));
    let hosts = rules.http.iter().enumerate().filter(|(_, host)| !shares_a_host(host, &manifest.wants.http));
    let hosts = hosts.map(|(index, host)| (format!("http:{host}"), place.at("http").at(index)));
    let describe = |(what, at): (String, Place)| {
        let message =
            format!("{name} is granted {what} without asking for it, and an update could take it up unnoticed");
        finding("not-asked-for", &format!("{name}:{what}"), message, at, "remove the grant")
    };
    permissions.chain(dirs).chain(hosts).map(describe).collect()
}

fn unknown_packages(machine: &Dispatcher) -> impl Iterator<Item = Finding> {
    let absent = machine
        .policy
        .packages
        .keys()
        .filter(|name| *name != HOST && !is_bridge(name) && machine.installed(name).is_err());
    absent.map(|name| {
        let near = nearest(name, machine.packages.values().map(|package| &**package.name()));
        let fix = near.map_or("remove the entry, or pin the package's `sha256` and accept this".into(), |near| {
            format!("did you mean {near}?")
        });
        let message = format!(
            "the policy has rules for {name}, which no manifest declares, so they go to whoever claims that name"
        );
        finding("unknown-package", name, message, machine.policy.package_place(name), fix)
    })
}

fn ahead_of_system(machine: &Dispatcher, audit: &Audit) -> Vec<Finding> {
    let filters = lent_filters(machine);
    let mut findings = Vec::new();
    for entry in audit.actions.iter().filter(|entry| entry.chain.iter().any(|link| link.system)) {
        let action = &entry.action;
        let filters_of = |path: &str| {
            let own = machine.find_declared(path).and_then(|key| filters.get(&key)).into_iter().flatten();
            own.map(|(filter, _)| *filter).filter(|filter| filter.actions.contains(action)).collect::<Vec<_>>()
        };
        for (at, link) in entry.chain.iter().enumerate().filter(|(_, link)| !link.system) {
            let own = filters_of(&link.receiver);
            let overlaps = |later: &&super::Link| {
                filters_of(&later.receiver).iter().any(|theirs| own.iter().any(|own| may_overlap(own, theirs, action)))
            };
            let Some(system) = entry.chain[at..].iter().filter(|later| later.system).find(overlaps) else { continue };
            let Some(receiver) = machine.find_declared(&link.receiver).map(|key| &machine.receivers[key]) else {
                continue;
            };
            let filter = receiver.filters().iter().position(|filter| filter.actions.contains(action)).unwrap_or(0);
            let package = machine.packages[receiver.package].name();
            findings.push(finding(
                "ahead-of-system",
                &format!("{}:{action}", link.receiver),
                format!("{} gets {action} before the system receiver {}, and can veto it", link.receiver, system.receiver),
                receiver.place().at("filter").at(filter).at("priority"),
                format!("set `max-priority = {}` under [packages.\"{package}\"] in the policy, or give the system receiver 1000", system.priority),
            ));
        }
    }
    findings
}

/// Errs towards yes: a filter with no known witness overlaps everything, and a shared scheme or type is enough.
fn may_overlap(first: &Filter, second: &Filter, action: &str) -> bool {
    let reaches = |from: &Filter, to: &Filter| {
        from.test(&witness(from, action)).is_err() || to.test(&witness(from, action)).is_ok()
    };
    let share_a_scheme = first.schemes.intersection(&second.schemes).next().is_some();
    let share_a_type = first.types.intersection(&second.types).next().is_some();
    reaches(first, second) || reaches(second, first) || share_a_scheme || share_a_type
}
