//! Why a receiver's filters do not take an intent.

use std::cmp::Reverse;

use crate::catalog::ReceiverEntry;
use crate::intent::{Filter, Intent, Miss, Probe, Value, is_list};
use crate::report::Why;
use crate::text::{clip, first_few, nearest};

/// The key of the filter that decided, what it says, and what would change that.
type Cause = (&'static str, String, String);

pub(super) struct FilterMiss {
    pub miss: Miss,
    pub is_near: bool,
    pub why: Why,
}

/// Of the filter that came closest.
pub(super) fn why_filters_miss(receiver: &ReceiverEntry, intent: &Intent) -> FilterMiss {
    let action = intent.action();
    let misses = receiver.filters().iter().enumerate().filter_map(|(index, filter)| {
        let similar = nearest(action, filter.actions.iter().map(String::as_str)).filter(|other| is_slip(action, other));
        Some((filter.test(intent).err()?, similar, index))
    });
    let closest = misses.max_by_key(|(miss, similar, index)| (*miss, similar.is_some(), Reverse(*index)));
    let Some((miss, similar, index)) = closest else {
        let why = Why::new("it has no filter", receiver.place(), "add one, or name it as the intent's component");
        return FilterMiss { miss: Miss::Action, is_near: false, why };
    };
    let filter = &receiver.filters()[index];
    let near_cause = match miss {
        Miss::Action => why_action_nearly(filter, action, similar),
        Miss::Data => Some(why_data(filter, intent)),
        Miss::Type => Some(why_type(filter, intent)),
        Miss::Category => Some(why_category(filter, intent)),
        Miss::Extras => why_extras(filter, intent),
    };
    let is_near = near_cause.is_some();
    let (key, text, fix) = near_cause.unwrap_or_else(|| {
        ("actions", format!("it listens to {}", listing(&filter.actions)), format!("add \"{action}\" to its `actions`"))
    });
    FilterMiss { miss, is_near, why: Why::new(text, receiver.place().at("filter").at(index).at(key), fix) }
}

fn why_action_nearly(filter: &Filter, action: &str, similar: Option<&str>) -> Option<Cause> {
    if let Some(other) = similar {
        let same_letters = other.to_lowercase() == action.to_lowercase();
        let how = if same_letters { "differs only by case" } else { "is spelled almost the same" };
        return Some(("actions", format!("it listens to {other}, which {how}"), format!("did you mean {other}?")));
    }
    let own = filter.actions.iter().find(|own| own.strip_suffix('*').is_some_and(|stem| action.starts_with(stem)))?;
    Some(("actions", format!("in its action {own}, `*` is ordinary text"), "list each action".into()))
}

fn why_type(filter: &Filter, intent: &Intent) -> Cause {
    let types = listing(&filter.types);
    match intent.mime_type() {
        None => {
            ("types", format!("it wants the type {types}, and the intent has none"), "give the intent a type".into())
        }
        Some(own) => ("types", format!("it takes {types}, not {own}"), format!("add \"{own}\" to its `types`")),
    }
}

fn why_category(filter: &Filter, intent: &Intent) -> Cause {
    let lacking = listing(intent.categories().filter(|category| !filter.categories.contains(*category)));
    ("categories", format!("it does not list the category {lacking}"), "add that to its `categories`".into())
}

fn why_extras(filter: &Filter, intent: &Intent) -> Option<Cause> {
    let path = filter.extras.first_failing(intent.extras())?;
    let (_, wanted) = filter.extras.iter().find(|(other, _)| *other == path)?;
    let show = |value: &Value| clip(&serde_json::to_string(value).unwrap_or_default(), 80).into_owned();
    let one_of = if wanted.len() > 1 { "one of " } else { "" };
    let found = intent.extras().at(path).map_or("none".into(), show);
    let wanted = listing(wanted.iter().map(show));
    let text = format!("it wants the extra `{path}` to be {one_of}{wanted}, and the intent has {found}");
    let ends = path.match_indices('.').map(|(dot, _)| dot).chain([path.len()]);
    let meets_a_list = ends.filter_map(|end| intent.extras().at(&path[..end])).any(is_list);
    let fix = match meets_a_list {
        true => "a test never looks into a list; send that item as an extra of its own",
        false => "send such a value, or change its `extras`",
    };
    Some(("extras", text, fix.into()))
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

fn why_data(filter: &Filter, intent: &Intent) -> Cause {
    let probe = Probe::new(intent);
    let scheme = probe.scheme();
    let schemes = listing(&filter.schemes);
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
