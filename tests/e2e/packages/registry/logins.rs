//! How a registry's challenges are answered, and who gets to see a login.

use serde_json::json;

use super::mock::{Answer, answer, challenge, normal_answer, record, redirect, serve};
use super::{User, package};
use crate::support::{Run, assert_has};

const LOGIN: &str = "user:right";
const BASIC: &str = "authorization: Basic dXNlcjpyaWdodA==";
const BEARER_CHALLENGE: &str = r#"Bearer realm="/token?a=b",service="r""#;

fn logged_in(registry: &str) -> User {
    let user = User::new();
    user.log_in("docker", registry, LOGIN);
    user
}

fn token(key: &str, token: &str) -> Answer {
    answer(200, "", json!({ key: token }).to_string().as_bytes())
}

/// Starts a registry that requires the password for every request.
fn serve_private(respond: impl Fn(&str) -> Answer + Send + 'static) -> String {
    serve(move |request| if request.contains(BASIC) { respond(request) } else { challenge("Basic realm=r") })
}

#[test]
fn a_login_follows_redirects_only_within_its_origin() {
    let (storage, requests) = record(|request, _| match request.starts_with("GET /first") {
        true => redirect(302, "second"),
        false => answer(200, "", &package()),
    });
    let registry = serve_private(move |request| match request {
        _ if request.contains("/blobs/") => redirect(307, "/moved"),
        _ if request.starts_with("GET /moved") => redirect(303, &format!("//{storage}/first")),
        _ => normal_answer(request),
    });
    let user = logged_in(&registry);
    user.pull(&registry).exits(0);
    user.assert_pulled("out.wasm");
    assert_eq!([requests.count("GET"), requests.count("authorization"), requests.count("referer")], [2, 0, 0]);
}

#[test]
fn an_upload_address_on_another_origin_gets_no_login() {
    let (storage, requests) = record(|request, _| normal_answer(request));
    let registry = serve_private(move |request| match request.starts_with("POST") {
        true => redirect(202, &format!("http://{storage}/upload")),
        false => normal_answer(request),
    });
    logged_in(&registry).push(&registry).exits(0);
    assert_eq!([requests.count("PUT"), requests.count("authorization")], [2, 0]);
}

#[test]
fn a_challenge_from_another_origin_is_not_answered() {
    for part in ["/v2/", "/blobs/"] {
        let (other, requests) = record(|request, _| {
            let host = request.lines().find_map(|line| line.strip_prefix("host: ")).unwrap();
            challenge(&format!(r#"Bearer realm="http://{host}/token", Basic realm=r"#))
        });
        let location = format!("http://{other}/elsewhere?signature=hidden");
        let registry = serve(
            move |request| if request.contains(part) { redirect(307, &location) } else { normal_answer(request) },
        );
        let error = logged_in(&registry).pull(&registry).exits(2).err;
        assert_has(&error, &[&other, "never passed on"]);
        assert!(!error.contains("hidden"), "{error}");
        assert_eq!([requests.count("/token"), requests.count("authorization")], [0, 0]);
    }
}

#[test]
fn a_token_service_cannot_redirect_a_login_to_another_origin() {
    let (other, requests) = record(|_, _| challenge("Basic realm=r"));
    let registry = serve(move |request| match request.contains(" /token") {
        true => redirect(307, &format!("http://{other}/token")),
        false => challenge(BEARER_CHALLENGE),
    });
    let user = logged_in(&registry);
    assert_has(&user.pull(&registry).exits(2).err, &["never passed on"]);
    user.0.write("docker/config.json", json!({ "auths": { &registry: { "identitytoken": "secret" } } }).to_string());
    assert_has(&user.pull(&registry).exits(2).err, &["never passed on"]);
    assert_eq!([requests.count("/token"), requests.count("authorization"), requests.count("secret")], [1, 0, 0]);
}

#[test]
fn a_challenge_that_comes_only_at_the_upload_is_answered() {
    let bearer = format!(r#"Negotiate YWJj==, {BEARER_CHALLENGE},scope="repository:probe:push,pull""#);
    for (offer, proof) in [("Basic realm=r".into(), BASIC), (bearer, "Bearer ticket")] {
        let (registry, requests) = record(move |request, _| match request {
            _ if request.starts_with("GET /token?a=b&") && request.contains(BASIC) => token("access_token", "ticket"),
            _ if request.starts_with(['G', 'H']) || request.contains(proof) => normal_answer(request),
            _ => challenge(&offer),
        });
        logged_in(&registry).push(&registry).exits(0);
        assert_eq!(requests.count("PUT"), 3);
    }
}

#[test]
fn a_wrong_password_is_sent_only_once() {
    let (registry, requests) = record(|_, _| challenge("Basic realm=r"));
    assert_has(&logged_in(&registry).pull(&registry).exits(2).err, &["refused access", "`user`"]);
    assert_eq!(requests.count("authorization"), 1);
}

#[test]
fn a_token_that_expires_during_a_push_is_replaced() {
    // Each token works for one request.
    let (registry, requests) = record(|request, seen| {
        let newest = format!("ticket-{}.", seen.count("GET /token"));
        match request {
            _ if request.contains("scope=repository%3Aprobe%3Apull%2Cpush&service=r ") => token("token", &newest),
            _ if request.contains(&newest) && seen.count(&newest) == 1 => normal_answer(request),
            _ => challenge(&format!(r#"{BEARER_CHALLENGE},scope="repository:probe:pull",error="invalid_token""#)),
        }
    });
    logged_in(&registry).push(&registry).exits(0);
    assert_eq!(requests.count("GET /token"), 7);
}

#[test]
fn a_scope_that_a_challenge_adds_is_requested() {
    let registry = serve(|request| match request {
        _ if request.contains("scope=repository%3Amirror%2Fprobe%3Apull") => token("token", "wide"),
        _ if request.starts_with("GET /token") => token("token", "narrow"),
        _ if request.contains("Bearer wide") => normal_answer(request),
        _ => challenge(&format!(r#"{BEARER_CHALLENGE},scope="repository:mirror/probe:pull""#)),
    });
    User::new().pull(&registry).exits(0);
}

#[test]
fn an_identity_token_comes_from_the_file_or_a_helper() {
    let (registry, requests) = record(|request, _| match request {
        _ if request.contains("grant_type=refresh_token&refresh_token=a%2Bb&") => token("access_token", "ticket"),
        _ if request.starts_with("POST /token") => answer(400, "", br#"{"error": "invalid_grant"}"#),
        _ if request.contains("Bearer ticket") => normal_answer(request),
        _ => challenge(BEARER_CHALLENGE),
    });
    let user = User::new();
    let expired = json!({ &registry: { "auth": "dXNlcjo=", "identitytoken": "old-secret" } });
    user.0.write("docker/config.json", json!({ "auths": expired }).to_string());
    let error = user.pull(&registry).exits(2).err;
    assert_has(&error, &["refused access", "the identity token"]);
    assert!(!error.contains("old-secret"), "{error}");

    user.add_helper("<token>", "a+b");
    user.0.write("docker/config.json", json!({ "auths": expired, "credsStore": "wasmcast-test" }).to_string());
    let mut pull = user.command(&format!("pull oci://{registry}/probe:1 -o out.wasm"));
    Run::of(pull.env("PATH", user.0.path("bin"))).exits(0);

    user.0.write("docker/config.json", json!({ "auths": { &registry: { "identitytoken": "a+b" } } }).to_string());
    user.pull(&registry).exits(0);
    assert_eq!(requests.count("client_id=wasmcast&scope=repository%3Aprobe%3Apull&service=r"), 3);
}
