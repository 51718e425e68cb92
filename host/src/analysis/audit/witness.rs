//! An intent that a filter accepts.

use crate::intent::{Filter, Flag, Intent, Pattern, PatternKind};

/// It may miss a filter that has only intricate globs.
pub(super) fn witness(filter: &Filter, action: &str) -> Intent {
    let plain = Intent::new(action).with_flag(Flag::IncludeStopped).with_flag(Flag::IncludeBackground);
    let typed = filter.types.first().into_iter().fold(plain, Intent::with_type);
    let Some(scheme) = filter.schemes.first() else { return typed };
    let address = filter.authorities.first().map(|authority| {
        let host = authority.host.replacen('*', "any", 1);
        authority.port.map_or(format!("//{host}"), |port| format!("//{host}:{port}"))
    });
    let paths = filter.paths.iter().map(|path| sample(path, "/")).chain(["/".into()]);
    let by_authority = paths.filter_map(|path| Some(format!("{}{path}", address.as_ref()?)));
    let rests = by_authority.chain(filter.ssps.iter().map(|ssp| sample(ssp, ""))).chain(["any".into()]);
    let mut candidates = rests.map(|rest| typed.clone().with_data(format!("{scheme}:{rest}")));
    candidates.find(|intent| filter.test(intent).is_ok()).unwrap_or(typed)
}

fn sample(pattern: &Pattern, start: &str) -> String {
    let text = match pattern.kind {
        PatternKind::Literal | PatternKind::Prefix | PatternKind::Suffix => pattern.text.clone(),
        PatternKind::Glob | PatternKind::AdvancedGlob => pattern.text.replace(".*", "_").replace(['\\', '*', '+'], ""),
    };
    let text = text.replace('%', "%25").replace('?', "%3F").replace('#', "%23");
    if text.starts_with(start) { text } else { format!("{start}{text}") }
}

#[test]
fn a_witness_matches_its_filter() {
    let web = Filter::new("A").scheme("https").host_and_port("*.example.org", 8443);
    let filters = [
        Filter::new("A").mime_type("image/*").unwrap(),
        Filter::new("A").scheme("package").ssp(Pattern::literal("a#b")),
        web.clone().path(Pattern::glob(r".*\.pdf")),
        web.path(Pattern::suffix(".png")),
    ];
    for filter in filters {
        assert_eq!(filter.test(&witness(&filter, "A")), Ok(()), "{filter:?}");
    }
}
