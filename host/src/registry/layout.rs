//! The CNCF layout for Wasm: an OCI manifest, a config, and the file as the only layer.

use bytes::Bytes;
use serde::Deserialize;
use serde_json::{Value, json};

use super::component::ImportsAndExports;
use super::digest::{self, is_digest};
use super::error::quote;
use super::{Error, PACKAGE_SIZE};
use crate::text::units::Size;

pub(super) const MANIFEST_TYPE: &str = "application/vnd.oci.image.manifest.v1+json";
/// The manifest types to accept. A registry reports a tag as missing if its manifest has a type that is not listed.
pub(super) const ACCEPTED_TYPES: &str = "\
    application/vnd.oci.image.manifest.v1+json, \
    application/vnd.oci.image.index.v1+json, \
    application/vnd.docker.distribution.manifest.v2+json, \
    application/vnd.docker.distribution.manifest.list.v2+json";
const CONFIG_TYPE: &str = "application/vnd.wasm.config.v0+json";
const LAYER_TYPE: &str = "application/wasm";
/// The maximum size of an OCI manifest. The OCI specification asks registries to accept this size.
pub(super) const MAX_MANIFEST_SIZE: Size = Size(4 << 20);

pub(super) struct Blob {
    pub bytes: Bytes,
    pub digest: String,
}

impl Blob {
    fn new(bytes: impl Into<Bytes>) -> Self {
        let bytes = bytes.into();
        Self { digest: digest::sha256(&bytes), bytes }
    }

    fn descriptor(&self, media_type: &str) -> Value {
        json!({ "digest": self.digest, "mediaType": media_type, "size": self.bytes.len() })
    }
}

pub(super) struct Artifact {
    pub layer: Blob,
    pub config: Blob,
    pub manifest: Blob,
}

impl Artifact {
    /// Builds the artifact for a package. JSON keys are written in alphabetical order, so that the digests do not
    /// depend on the features of `serde_json`.
    pub(super) fn of(package: Bytes) -> Result<Self, Error> {
        if package.len() as u64 > PACKAGE_SIZE.0 {
            return Err(Error::new(
                format!("the file exceeds the size limit of {PACKAGE_SIZE}"),
                "make the component smaller",
            ));
        }
        let names = ImportsAndExports::of(&package)?;
        let layer = Blob::new(package.clone());
        let config = json!({
            "architecture": "wasm",
            "component": names,
            // Readers require a creation time. The real time would give each push a different digest.
            "created": "1970-01-01T00:00:00Z",
            "layerDigests": [layer.digest],
            "os": "wasip2",
        });
        let config = Blob::new(config.to_string());
        let manifest = json!({
            "config": config.descriptor(CONFIG_TYPE),
            "layers": [layer.descriptor(LAYER_TYPE)],
            "mediaType": MANIFEST_TYPE,
            "schemaVersion": 2,
        });
        Ok(Self { layer, config, manifest: Blob::new(manifest.to_string()) })
    }
}

#[derive(Deserialize)]
struct Manifest {
    #[serde(default)]
    layers: Vec<Layer>,
}

/// A layer's descriptor. `urls` is deliberately ignored, so that a manifest cannot send the client to another server.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Layer {
    media_type: String,
    pub digest: String,
    pub size: u64,
}

pub(super) fn not_a_package(message: impl Into<String>) -> Error {
    Error::new(message, "give the reference of a package that was uploaded with `wasmcast push`")
}

pub(super) fn layer_of(manifest: &[u8]) -> Result<Layer, Error> {
    let manifest: Manifest = serde_json::from_slice(manifest)
        .map_err(|cause| not_a_package(format!("the response is not an OCI manifest: {}", quote(cause))))?;
    let [layer] = <[Layer; 1]>::try_from(manifest.layers).map_err(|layers| match layers.len() {
        0 => not_a_package("the artifact is not a Wasm package: it has no layers"),
        count => not_a_package(format!("the artifact is not a Wasm package: it has {count} layers instead of one")),
    })?;
    if layer.media_type != LAYER_TYPE {
        let found = quote(&layer.media_type);
        return Err(not_a_package(format!(
            "the artifact is not a Wasm package: its layer has the type `{found}` instead of `{LAYER_TYPE}`"
        )));
    }
    if !is_digest(&layer.digest) {
        return Err(not_a_package(format!("the artifact's layer has the invalid digest `{}`", quote(&layer.digest))));
    }
    if layer.size > PACKAGE_SIZE.0 {
        let message = format!("the package has {} bytes, which exceeds the size limit of {PACKAGE_SIZE}", layer.size);
        return Err(Error::new(message, "check the reference, or push a smaller package"));
    }
    Ok(layer)
}
