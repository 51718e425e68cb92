//! Who would get a broadcast, in what order, and why the others would not. No guest runs.

use std::collections::HashSet;
use std::sync::Arc;

use serde::Serialize;

use crate::dispatch::{Dispatcher, Envelope, Event, Listed, Receiver, ReceiverKey, Refusal, Why};
use crate::intent::{Broadcast, Filter, Intent, Miss, Probe};
use crate::package::Manifest;
use crate::policy::Policy;
use crate::text::{LoadError, Place, first_few, nearest};

#[derive(Default, Serialize)]
pub(crate) struct Explanation {
    action: String,
    sender: String,
    ordered: bool,
    rejected: Option<Refusal>,
    /// Why the send is rejected, or names a package or a receiver that is not there.
    why: Option<Why>,
    deliveries: Vec<Planned>,
    missed: Vec<Unlisted>,
}

#[derive(Serialize)]
struct Planned {
    receiver: Arc<str>,
    action: String,
    state: &'static str,
    reason: Option<&'static str>,
    priority: i32,
    cold: bool,
    fuel: u64,
    why: Option<Why>,
    notes: Vec<String>,
}

#[derive(Serialize)]
pub(crate) struct Unlisted {
    receiver: Arc<str>,
    reason: &'static str,
    /// It nearly matched, so the miss is probably a mistake.
    near_miss: bool,
    pub why: Why,
}

/// A booted dispatcher with these packages, and nothing running.
pub(crate) fn dry_host(policy: Arc<Policy>, manifests: &[Arc<Manifest>]) -> Result<Dispatcher, LoadError> {
    let mut machine = Dispatcher::new(policy, |_| None);
    for manifest in manifests {
        machine.install(manifest.clone(), true).map_err(|failure| failure.error)?;
    }
    machine.boot(true);
    Ok(machine)
}

pub(crate) fn explain(machine: &mut Dispatcher, broadcast: Broadcast) -> Result<Explanation, Refusal> {
    let sender = machine.sender_for(broadcast.origin.as_deref())?;
    let (action, ordered) = (broadcast.intent.action().into(), broadcast.ordered);
    let heading = Explanation { action, sender: sender.name.to_string(), ordered, ..Explanation::default() };
    let (machine, envelope) = (&*machine, Envelope::new(broadcast, sender));
    if let Err(refusal) = machine.admit(&envelope) {
        return Ok(Explanation {
            rejected: Some(refusal),
            why: Some(machine.why_rejected(&envelope, refusal)),
            ..heading
        });
    }
    let list = machine.list(&envelope);
    let listed: HashSet<_> = list.iter().map(|listed| listed.receiver).collect();
    let others = machine.receivers.keys().filter(|key| !listed.contains(key));
    let mut missed: Vec<_> = others.filter_map(|key| why_unlisted(machine, &envelope, key)).collect();
    missed.sort_by(|a, b| (!a.near_miss, &a.receiver).cmp(&(!b.near_miss, &b.receiver)));
    let deliveries = list.iter().map(|listed| plan(machine, &envelope, *listed)).collect();
    Ok(Explanation { why: why_no_target(machine, envelope.intent()), deliveries, missed, ..heading })
}

fn plan(machine: &Dispatcher, envelope: &Envelope, listed: Listed) -> Planned {
    let receiver = &machine.receivers[listed.receiver];
    let denial = machine.check(envelope, receiver, listed.user).err();
    let (running, quarantined) = machine.process_status(listed);
    let mut notes = Vec::new();
    let matching = receiver.filters().iter().filter(|filter| filter.test(envelope.intent()).is_ok());
    if let Some(asked) = matching.map(|filter| filter.priority).max().filter(|asked| *asked > listed.priority) {
        notes.extend(
            envelope
                .intent()
                .component()
                .is_none()
                .then(|| format!("it asks for priority {asked}, and is held to {}", listed.priority)),
        );
    }
    notes.extend(quarantined.then(|| "its process is in quarantine, so the delivery would fail as bad-process".into()));
    for event in machine.firewall_events(envelope, receiver, denial.map(|denial| denial.skip())) {
        if let Event::Firewall { rule, blocks: false, .. } = event {
            notes.push(format!("the firewall rule \"{rule}\" logs it"));
        }
    }
    Planned {
        receiver: receiver.label(listed.user),
        action: envelope.intent().action().into(),
        state: if denial.is_some() { "skipped" } else { "would-deliver" },
        reason: denial.map(|denial| denial.skip().as_str()),
        priority: listed.priority,
        cold: denial.is_none() && !running,
        fuel: 0,
        why: denial.map(|denial| machine.why(envelope, receiver, denial)),
        notes,
    }
}

fn why_no_target(machine: &Dispatcher, intent: &Intent) -> Option<Why> {
    let suggest = |name: &str, known: Vec<&str>| {
        nearest(name, known).map_or("check the name".into(), |near| format!("did you mean {near}?"))
    };
    let (text, fix) = match (intent.component(), intent.package()) {
        (Some(path), _) if machine.find_declared(path).is_none() => (
            format!("no manifest declares {path}"),
            suggest(path, machine.receivers.values().map(|it| &*it.path).collect()),
        ),
        (None, Some(name)) if machine.packages.values().all(|package| **package.name() != *name) => (
            format!("no package is named {name}"),
            suggest(name, machine.packages.values().map(|it| &**it.name()).collect()),
        ),
        _ => return None,
    };
    Some(Why::new(text, Place::default(), fix))
}

/// Nothing if the receiver is listed, or is an alias whose target is.
pub(crate) fn why_unlisted(machine: &Dispatcher, envelope: &Envelope, key: ReceiverKey) -> Option<Unlisted> {
    let (receiver, intent) = (&machine.receivers[key], envelope.intent());
    let unlisted = |reason, near_miss, why| Some(Unlisted { receiver: receiver.label(0), reason, near_miss, why });
    let because =
        |reason, near_miss, text: String, fix: &str| unlisted(reason, near_miss, Why::new(text, receiver.place(), fix));
    match intent.component() {
        Some(path) if *path != *receiver.path || receiver.declaration().is_none() => {
            return because(
                "component",
                false,
                format!("the intent is for the manifest receiver {path} alone"),
                "drop its component",
            );
        }
        Some(_) => {}
        None if receiver.filters().iter().all(|filter| filter.test(intent).is_err()) => {
            let (miss, near_miss, why) = why_filters_miss(receiver, intent);
            return unlisted(miss.as_str(), near_miss, why);
        }
        None => {
            if let Some(only) = intent.package().filter(|only| **only != **machine.packages[receiver.package].name()) {
                return because(
                    "package",
                    true,
                    format!("it matches, but the intent is for {only} alone"),
                    "drop its package",
                );
            }
        }
    }
    match (receiver.registration(), machine.resolve_alias(key)) {
        (Some(registration), _) if !registration.listens_to.overlaps(envelope.users) => because(
            "user",
            true,
            format!("it listens to user {}", registration.listens_to),
            "send to that user, or to all",
        ),
        (None, _) if machine.leaves_manifests_out(intent) => {
            because("registered-only", true, "the intent is for registered receivers only".into(), "drop that flag")
        }
        (None, Err(flaw)) => {
            let fix = "point it at an installed receiver of a package with the same signer";
            unlisted(
                "alias",
                true,
                Why::new(format!("this alias is ignored: {flaw}"), receiver.place().at("alias-of"), fix),
            )
        }
        _ => None,
    }
}

/// Of the filter that came closest.
fn why_filters_miss(receiver: &Receiver, intent: &Intent) -> (Miss, bool, Why) {
    let action = intent.action();
    let misses = receiver.filters().iter().enumerate().filter_map(|(index, filter)| {
        let similar = nearest(action, filter.actions.iter().map(String::as_str)).filter(|other| is_slip(action, other));
        Some((filter.test(intent).err()?, similar, std::cmp::Reverse(index), filter))
    });
    let Some((miss, similar, index, filter)) =
        misses.max_by_key(|(miss, similar, index, _)| (*miss, similar.is_some(), *index))
    else {
        return (
            Miss::Action,
            false,
            Why::new("it has no filter", receiver.place(), "add one, or name it as the intent's component"),
        );
    };
    let (key, text, fix) = match (miss, similar) {
        (Miss::Action, Some(other)) => {
            let how = if other.to_lowercase() == action.to_lowercase() {
                "differs only by case"
            } else {
                "is spelled almost the same"
            };
            ("actions", format!("it listens to {other}, which {how}"), format!("did you mean {other}?"))
        }
        (Miss::Action, None) => {
            match filter.actions.iter().find(|own| own.strip_suffix('*').is_some_and(|stem| action.starts_with(stem))) {
                Some(own) => {
                    let why = Why::new(
                        format!("in its action {own}, `*` is ordinary text"),
                        receiver.place().at("filter").at(index.0).at("actions"),
                        "list each action",
                    );
                    return (miss, true, why);
                }
                None => (
                    "actions",
                    format!("it listens to {}", listing(&filter.actions)),
                    format!("add \"{action}\" to its `actions`"),
                ),
            }
        }
        (Miss::Data, _) => why_data(filter, intent),
        (Miss::Type, _) => match intent.mime_type() {
            None => (
                "types",
                format!("it wants the type {}, and the intent has none", listing(&filter.types)),
                "give the intent a type".into(),
            ),
            Some(own) => (
                "types",
                format!("it takes {}, not {own}", listing(&filter.types)),
                format!("add \"{own}\" to its `types`"),
            ),
        },
        (Miss::Category, _) => {
            let lacking = listing(intent.categories().filter(|category| !filter.categories.contains(*category)));
            ("categories", format!("it does not list the category {lacking}"), "add that to its `categories`".into())
        }
    };
    (
        miss,
        miss != Miss::Action || similar.is_some(),
        Why::new(text, receiver.place().at("filter").at(index.0).at(key), fix),
    )
}

/// Stricter than a hint, since actions share long prefixes and often differ by design.
fn is_slip(action: &str, other: &str) -> bool {
    let allowed = if action.rsplit('.').next().unwrap_or_default().len() > 8 { 2 } else { 1 };
    action.len().max(other.len()) <= 256
        && strsim::damerau_levenshtein(&action.to_lowercase(), &other.to_lowercase()) <= allowed
}

fn listing(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.as_ref().into()).collect();
    if items.is_empty() { "none".into() } else { first_few(&items, 3) }
}

fn why_data(filter: &Filter, intent: &Intent) -> (&'static str, String, String) {
    let probe = Probe::new(intent);
    let (scheme, schemes) = (probe.scheme(), listing(&filter.schemes));
    let patterns = |patterns: &std::collections::BTreeSet<crate::Pattern>| {
        listing(patterns.iter().map(|it| format!("{} {}", it.kind, it.text)))
    };
    let without_paths = Filter { paths: Default::default(), ..filter.clone() };
    match intent.data() {
        None if filter.schemes.is_empty() => (
            "types",
            "it has no types, so it takes only intents without one".into(),
            "add the type to its `types`, or send none".into(),
        ),
        None => (
            "schemes",
            format!("it wants data with the scheme {schemes}, and the intent has none"),
            "give the intent data".into(),
        ),
        Some(_) if filter.schemes.is_empty() => (
            "schemes",
            format!("it has no schemes, so it does not take `{scheme}:` data"),
            format!("add \"{scheme}\" to its `schemes`"),
        ),
        Some(_) if !filter.schemes.contains(scheme) => (
            "schemes",
            format!("it takes the scheme {schemes}, not `{scheme}`"),
            format!("add \"{scheme}\" to its `schemes`; case counts"),
        ),
        Some(_) if filter.authorities.is_empty() => (
            "ssps",
            format!("what follows the scheme does not match {}", patterns(&filter.ssps)),
            "add to its `ssps`".into(),
        ),
        Some(_) if without_paths.test(intent) == Err(Miss::Data) => {
            let hosts = filter
                .authorities
                .iter()
                .map(|it| it.port.map_or(it.host.clone(), |port| format!("{}:{port}", it.host)));
            let fix = "add to its `authorities`; there are no default ports, and *.a.org misses a.org";
            ("authorities", format!("the host and port are not {}", listing(hosts)), fix.into())
        }
        Some(_) => (
            "paths",
            format!("the path does not match {}", patterns(&filter.paths)),
            "add to its `paths`; globs never backtrack".into(),
        ),
    }
}
