//! Packages behind an OCI index or a Docker manifest list.

use serde_json::{Value, json};

use super::faults::assert_refused;
use super::mock::{answer, manifest, normal_answer, serve};
use super::{User, digest_of};

fn digest(manifest: &Value) -> String {
    digest_of(manifest.to_string().as_bytes())
}

/// Describes a manifest. `platform` is `OS/ARCHITECTURE`, or empty.
fn entry(manifest: &Value, platform: &str) -> Value {
    let platform = platform.split_once('/').map(|(os, arch)| json!({ "os": os, "architecture": arch }));
    let media_type = match manifest.get("manifests") {
        Some(_) => "application/vnd.docker.distribution.manifest.list.v2+json",
        None => "application/vnd.oci.image.manifest.v1+json",
    };
    let size = manifest.to_string().len();
    json!({ "mediaType": media_type, "digest": digest(manifest), "size": size, "platform": platform })
}

fn index(entries: &[Value]) -> Value {
    json!({ "schemaVersion": 2, "manifests": entries })
}

/// Serves each manifest under its digest, and the first one under every other name.
fn serve_manifests(manifests: &[&Value]) -> String {
    let manifests: Vec<Value> = manifests.iter().copied().cloned().collect();
    serve(move |request| {
        let found = manifests.iter().find(|manifest| request.contains(&digest(manifest))).unwrap_or(&manifests[0]);
        if request.contains("/manifests/") {
            answer(200, "", found.to_string().as_bytes())
        } else {
            normal_answer(request)
        }
    })
}

#[test]
fn the_wasm_entry_of_a_nested_index_is_pulled_and_pinned_by_the_outer_digest() {
    // The registry does not have this manifest, so fetching it would fail the pull.
    let absent = json!({ "layers": [] });
    let mut attestation = entry(&absent, "unknown/unknown");
    attestation["annotations"] = json!({ "vnd.docker.reference.type": "attestation-manifest" });
    let inner = index(&[entry(&absent, "wasip1/wasm"), entry(&manifest(), "wasip2/wasm")]);
    let readme = json!({ "layers": [{ "mediaType": "text/plain", "digest": digest_of(b""), "size": 0 }] });
    let outer = index(&[entry(&absent, "linux/amd64"), attestation, entry(&readme, ""), entry(&inner, "")]);
    let registry = serve_manifests(&[&outer, &inner, &readme, &manifest()]);
    let user = User::new();
    for pin in [String::new(), format!("@{}", digest(&outer))] {
        let pulled = user.run(&format!("pull oci://{registry}/probe:1{pin} -o out.wasm --json")).exits(0).json();
        assert_eq!(pulled["digest"], digest(&outer));
        user.assert_pulled("out.wasm");
    }
}

#[test]
fn a_package_that_is_labelled_with_another_platform_is_pulled() {
    let labelled = index(&[entry(&manifest(), "linux/amd64"), entry(&manifest(), "linux/arm64")]);
    User::new().pull(&serve_manifests(&[&labelled, &manifest()])).exits(0);
}

#[test]
fn a_manifest_must_match_its_entry() {
    let refused = |key: &str, value: Value, cause: &str| {
        let mut entry = entry(&manifest(), "wasip2/wasm");
        entry[key] = value;
        assert_refused(&serve_manifests(&[&index(&[entry]), &manifest()]), "", &[cause]);
    };
    refused("digest", json!(digest_of(b"another")), "the OCI manifest has the wrong digest");
    refused("digest", json!("../../other/manifests/1"), "the invalid digest");
    refused("size", json!(1), "its index declares 1");
}

#[test]
fn an_index_without_a_package_in_reach_is_refused() {
    let images = index(&[entry(&json!({}), "linux/amd64"), entry(&json!({}), "linux/arm64")]);
    assert_refused(&serve_manifests(&[&images, &json!({})]), "", &["an index with no entry for Wasm"]);
    let chain = std::iter::successors(Some(manifest()), |inner| Some(index(&[entry(inner, "")])));
    let chain: Vec<_> = chain.take(18).collect();
    let outermost_first: Vec<_> = chain.iter().rev().collect();
    assert_refused(&serve_manifests(&outermost_first), "", &["the limit of 16 manifests"]);
    User::new().pull(&serve_manifests(&outermost_first[1..])).exits(0);
}
