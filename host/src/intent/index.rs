//! Finds the filters that may match an intent without visiting the others.
//!
//! A filter is posted under each of its actions, together with the most telling thing that an intent must
//! have to match it: a host, else a type, else a scheme. Postings are keyed by hash alone, which is safe
//! because the filter has the last word.

use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, Hash};

use foldhash::HashMap;
use foldhash::fast::RandomState;
use smallvec::SmallVec;

use super::{Filter, Probe};

/// Past this many postings a filter is posted by action alone, which bounds the index by the size of the filters.
const MOST_POSTINGS: usize = 256;
/// Of a wildcard host only this many labels are posted, which bounds the lookups for a long host.
const SUFFIX_LABELS: usize = 8;

#[derive(Hash)]
enum Trait<'a> {
    NoDataOrType,
    Host(&'a str),
    HostSuffix(&'a str),
    Type(&'a str),
    /// Has some type with this base, for an intent's `base/*`.
    TypeBase(&'a str),
    /// Has some type, for an intent's `*/*`.
    Typed,
    /// Has `base/*`.
    WholeBase(&'a str),
    Scheme(&'a str),
    Anything,
}

#[derive(Clone)]
pub(crate) struct FilterIndex<T> {
    hasher: RandomState,
    postings: HashMap<u64, SmallVec<[T; 1]>>,
}

impl<T> Default for FilterIndex<T> {
    fn default() -> Self {
        Self { hasher: RandomState::default(), postings: HashMap::default() }
    }
}

impl<T: Copy + PartialEq> FilterIndex<T> {
    pub(crate) fn insert(&mut self, filter: &Filter, owner: T) {
        for key in self.keys(filter) {
            self.postings.entry(key).or_default().push(owner);
        }
    }

    pub(crate) fn remove(&mut self, filter: &Filter, owner: T) {
        for key in self.keys(filter) {
            if let Entry::Occupied(mut owners) = self.postings.entry(key) {
                owners.get_mut().retain(|other| *other != owner);
                if owners.get().is_empty() {
                    owners.remove();
                }
            }
        }
    }

    /// Visits every owner whose filter matches, some that do not, and some more than once.
    pub(crate) fn candidates(&self, probe: &Probe<'_>, mut visit: impl FnMut(T)) {
        let action = self.hasher.hash_one(probe.intent.action());
        let mut look_up = |wanted: Trait<'_>| {
            let owners = self.postings.get(&self.hasher.hash_one((action, wanted)));
            owners.into_iter().flatten().copied().for_each(&mut visit);
        };
        if probe.uri.is_none() && probe.intent.mime_type().is_none() {
            return look_up(Trait::NoDataOrType);
        }
        look_up(Trait::Anything);
        look_up(Trait::Scheme(probe.scheme()));
        if let Some(host) = probe.uri.as_ref().and_then(|uri| uri.host.as_deref()) {
            look_up(Trait::Host(host));
            look_up(Trait::HostSuffix(""));
            for suffix in dotted_suffixes(host) {
                look_up(Trait::HostSuffix(suffix));
            }
        }
        match probe.intent.mime_type() {
            None => {}
            Some("*/*") => look_up(Trait::Typed),
            Some(mime_type) => {
                let (base, subtype) = mime_type.split_once('/').unwrap_or((mime_type, ""));
                look_up(if subtype == "*" { Trait::TypeBase(base) } else { Trait::Type(mime_type) });
                look_up(Trait::WholeBase(base));
                look_up(Trait::WholeBase("*"));
            }
        }
    }

    fn keys(&self, filter: &Filter) -> Vec<u64> {
        let mut traits = traits(filter);
        if traits.len() > 1 && traits.len() * filter.actions.len() > MOST_POSTINGS {
            traits = vec![Trait::Anything];
        }
        // The usual intent has neither, and then takes a single lookup.
        if filter.types.is_empty() && (filter.schemes.is_empty() || filter.schemes.contains("")) {
            traits.push(Trait::NoDataOrType);
        }
        let actions = filter.actions.iter().map(|action| self.hasher.hash_one(action.as_str()));
        let keys = actions.flat_map(|action| traits.iter().map(move |wanted| self.hasher.hash_one((action, wanted))));
        let mut keys: Vec<u64> = keys.collect();
        keys.sort_unstable();
        keys.dedup();
        keys
    }

    #[cfg(test)]
    pub(crate) fn is_empty(&self) -> bool {
        self.postings.is_empty()
    }
}

/// `.org`, `.example.org`, and so on.
fn dotted_suffixes(host: &str) -> impl Iterator<Item = &str> {
    host.rmatch_indices('.').take(SUFFIX_LABELS).map(|(at, _)| &host[at..])
}

fn traits(filter: &Filter) -> Vec<Trait<'_>> {
    if !filter.schemes.is_empty() && !filter.authorities.is_empty() && filter.ssps.is_empty() {
        let hosts = filter.authorities.iter().map(|authority| match authority.host.strip_prefix('*') {
            Some(suffix) => Trait::HostSuffix(dotted_suffixes(suffix).last().unwrap_or_default()),
            None => Trait::Host(&authority.host),
        });
        return hosts.collect();
    }
    if !filter.types.is_empty() {
        let types = filter.types.iter().flat_map(|mime_type| {
            let (base, subtype) = mime_type.split_once('/').unwrap_or((mime_type, ""));
            [Trait::TypeBase(base), if subtype == "*" { Trait::WholeBase(base) } else { Trait::Type(mime_type) }]
        });
        return types.chain([Trait::Typed]).collect();
    }
    filter.schemes.iter().map(|scheme| Trait::Scheme(scheme)).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::{select, subsequence};
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::{Intent, Pattern};

    fn filters() -> impl Strategy<Value = Filter> {
        let some = |words: &[&'static str]| subsequence(words.to_vec(), 0..=2);
        let hosts = some(&["a.org", "*.a.org", "*", "*a.org", "*org", "B.org", ""]);
        let types = some(&["text/plain", "text/*", "*/*", "image/png", "*/png"]);
        (some(&["A", "B"]), some(&["http", "file", ""]), hosts, types, some(&["//a", "x"]), any::<bool>()).prop_map(
            |(actions, schemes, hosts, types, ssps, with_ssps)| {
                let filter = actions.into_iter().fold(Filter::default(), Filter::action);
                let filter = schemes.into_iter().fold(filter, Filter::scheme);
                let filter = hosts.into_iter().fold(filter, Filter::host);
                let filter = ssps.into_iter().filter(|_| with_ssps).map(Pattern::prefix).fold(filter, Filter::ssp);
                types.into_iter().try_fold(filter, Filter::mime_type).unwrap()
            },
        )
    }

    fn intents() -> impl Strategy<Value = Intent> {
        let data = ["http://a.org/", "http://w.A.org", "http://ba.org", "//b.org", "file:///x", "http:x", "content:1"];
        let types = ["text/plain", "text/*", "text", "*/*", "*", "image/png", "*/png", "/"];
        (select(&["A", "B"]), proptest::option::of(select(data.to_vec())), proptest::option::of(select(types.to_vec())))
            .prop_map(|(action, data, mime_type)| {
                let intent = data.into_iter().fold(Intent::new(action), Intent::with_data);
                mime_type.into_iter().fold(intent, Intent::with_type)
            })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn the_index_agrees_with_a_plain_scan(
            filters in prop::collection::vec(filters(), 40),
            intents in prop::collection::vec(intents(), 20),
        ) {
            let mut index = FilterIndex::default();
            for (id, filter) in filters.iter().enumerate() { index.insert(filter, id); }
            for (id, filter) in filters.iter().enumerate().take(10) { index.remove(filter, id); }
            for intent in &intents {
                let mut found = std::collections::BTreeSet::new();
                index.candidates(&Probe::new(intent), |id| found.extend(filters[id].test(intent).map(|()| id)));
                let scanned = (10..40).filter(|id| filters[*id].test(intent).is_ok()).collect();
                prop_assert_eq!(found, scanned);
            }
            for (id, filter) in filters.iter().enumerate().skip(10) { index.remove(filter, id); }
            prop_assert!(index.is_empty());
        }
    }

    #[test]
    fn filters_for_other_hosts_are_not_visited() {
        let mut index = FilterIndex::default();
        for id in 0..1000 {
            index.insert(&Filter::new("A").scheme("http").host(&format!("*.site{id}.org")), id);
        }
        let mut visited = Vec::new();
        index.candidates(&Probe::new(&Intent::new("A").with_data("http://www.site7.org")), |id| visited.push(id));
        assert_eq!(visited, [7]);
    }
}
