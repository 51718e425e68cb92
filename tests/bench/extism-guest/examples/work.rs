//! The work of `Parser` and `Picker` in `tests/work-guest`. Each gets its text as its whole input.

use std::hint::black_box;
use std::sync::LazyLock;

use extism_pdk::{FnResult, plugin_fn};
use regex_lite::Regex;
use serde::Deserialize;

/// Parses the JSON, and counts the mentions in its issue's body.
fn count_mentions(json: &str) -> usize {
    static MENTION: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"@[a-z]+[0-9]*|#[0-9]+").unwrap());
    let payload: serde_json::Value = serde_json::from_str(json).unwrap();
    MENTION.find_iter(payload["issue"]["body"].as_str().unwrap()).count()
}

#[plugin_fn]
pub fn parse(json: String) -> FnResult<()> {
    assert!(count_mentions(&json) > 0);
    Ok(())
}

// Only what is wanted, so that the parser skips the rest.
#[derive(Deserialize)]
struct Payload {
    issue: Issue,
    repository: Repository,
}

#[derive(Deserialize)]
struct Issue {
    title: String,
    user: User,
}

#[derive(Deserialize)]
struct User {
    login: String,
}

#[derive(Deserialize)]
struct Repository {
    private: bool,
}

#[plugin_fn]
pub fn pick(json: String) -> FnResult<()> {
    let Payload { issue, repository } = serde_json::from_str(&json)?;
    black_box((issue.title, issue.user.login, repository.private));
    Ok(())
}
