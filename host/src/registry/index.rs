//! Finds the package behind an OCI index or a Docker manifest list.

use serde::Deserialize;

use super::Error;
use super::digest::is_digest;
use super::error::quote;
use super::layout::{ACCEPTED_TYPES, Layer, layer_of, not_a_package};
use super::repository::Repository;

/// How many manifests are fetched in the search for a package.
const MAX_MANIFESTS: usize = 16;

#[derive(Deserialize)]
struct Index {
    manifests: Option<Vec<Entry>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Entry {
    media_type: Option<String>,
    digest: String,
    size: u64,
    platform: Option<Platform>,
    annotations: Option<Annotations>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Platform {
    architecture: String,
    os: String,
}

#[derive(Deserialize)]
struct Annotations {
    /// Docker sets this on an attestation.
    #[serde(rename = "vnd.docker.reference.type")]
    reference_type: Option<String>,
}

/// How well an entry's platform fits a package, best first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Wasip2,
    OtherWasm,
    Unstated,
    OtherPlatform,
}

impl Entry {
    fn may_be_package(&self) -> bool {
        self.media_type.as_deref().is_none_or(|own| ACCEPTED_TYPES.split(", ").any(|known| known == own))
            && self.annotations.as_ref().is_none_or(|annotations| annotations.reference_type.is_none())
    }

    fn fit(&self) -> Fit {
        match self.platform.as_ref().map(|platform| (platform.architecture.as_str(), platform.os.as_str())) {
            Some(("wasm" | "wasm32", "wasip2")) => Fit::Wasip2,
            Some(("wasm" | "wasm32", _)) => Fit::OtherWasm,
            None | Some(("" | "unknown", _)) => Fit::Unstated,
            Some(_) => Fit::OtherPlatform,
        }
    }
}

/// Returns the package's layer from a manifest. An index is searched depth first, and each manifest is verified against
/// the entry that names it. So the digest of the outermost index pins the package.
pub(super) async fn find_layer(repository: &mut Repository, manifest: &[u8]) -> Result<Layer, Error> {
    let Some(mut pending) = candidates(manifest)? else { return layer_of(manifest) };
    let mut first_error = None;
    let mut fetched = 0;
    while let Some(entry) = pending.pop() {
        if fetched == MAX_MANIFESTS {
            let message =
                format!("no Wasm package was found in the index within the limit of {MAX_MANIFESTS} manifests");
            return Err(Error::new(message, "give the digest of the package's own manifest"));
        }
        fetched += 1;
        let manifest = fetch(repository, &entry).await?;
        match candidates(&manifest)? {
            Some(nested) => pending.extend(nested),
            None => match layer_of(&manifest) {
                Ok(layer) => return Ok(layer),
                // Another entry must not take the place of one that is labelled as the package.
                Err(error) if entry.fit() == Fit::Wasip2 && pending.iter().all(|it| it.fit() != Fit::Wasip2) => {
                    return Err(error);
                }
                Err(_) if entry.fit() == Fit::OtherPlatform => {}
                Err(error) => first_error = first_error.or(Some(error)),
            },
        }
    }
    Err(first_error
        .unwrap_or_else(|| not_a_package("the artifact is not a Wasm package: it is an index with no entry for Wasm")))
}

/// Returns the entries of an index that are worth fetching, with the best one last. Returns `None` for a manifest that
/// is not an index.
fn candidates(manifest: &[u8]) -> Result<Option<Vec<Entry>>, Error> {
    let index: Index = serde_json::from_slice(manifest)
        .map_err(|cause| not_a_package(format!("the response is not an OCI manifest: {}", quote(cause))))?;
    Ok(index.manifests.map(|mut entries| {
        entries.retain(Entry::may_be_package);
        entries.sort_by_key(Entry::fit);
        // Some tools label a package with the platform that they run on, so one such entry is tried last.
        entries.dedup_by(|entry, previous| entry.fit() == Fit::OtherPlatform && previous.fit() == Fit::OtherPlatform);
        entries.truncate(MAX_MANIFESTS + 1);
        entries.reverse();
        entries
    }))
}

async fn fetch(repository: &mut Repository, entry: &Entry) -> Result<Vec<u8>, Error> {
    if !is_digest(&entry.digest) {
        return Err(not_a_package(format!("an entry of the index has the invalid digest `{}`", quote(&entry.digest))));
    }
    let (manifest, digest) = repository.get_manifest(&entry.digest).await?;
    if manifest.len() as u64 != entry.size {
        let (actual, declared) = (manifest.len(), entry.size);
        let message = format!("the OCI manifest {digest} has {actual} bytes, but its index declares {declared}");
        return Err(Error::new(message, "create the index again, or give that digest in the reference"));
    }
    Ok(manifest)
}
