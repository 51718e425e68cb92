//! The CNCF layout for Wasm: an OCI manifest, a config, and the file as the only layer.

use bytes::Bytes;
use oci_client::manifest::OCI_IMAGE_MEDIA_TYPE;
use serde::Deserialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::component::Outline;
use super::error::quote;
use super::reference::is_digest;
use super::{Error, PACKAGE_SIZE};
use crate::text::hex;
use crate::text::units::Size;

const CONFIG_TYPE: &str = "application/vnd.wasm.config.v0+json";
const LAYER_TYPE: &str = "application/wasm";
/// What the OCI specification asks registries to take.
const MANIFEST_SIZE: Size = Size(4 << 20);

pub(super) struct Blob {
    pub bytes: Bytes,
    pub digest: String,
}

impl Blob {
    fn new(bytes: impl Into<Bytes>) -> Self {
        let bytes = bytes.into();
        Self { digest: format!("sha256:{}", hex(&Sha256::digest(&bytes))), bytes }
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
    /// Keys are in alphabetical order, so that the digests do not depend on the features of `serde_json`.
    pub(super) fn of(package: Bytes) -> Result<Self, Error> {
        if package.len() as u64 > PACKAGE_SIZE.0 {
            return Err(Error::new(format!("the file is larger than {PACKAGE_SIZE}"), "make the component smaller"));
        }
        let outline = Outline::of(&package)?;
        let layer = Blob::new(package.clone());
        let config = json!({
            "architecture": "wasm",
            "component": outline,
            // Readers require a time, and the real one would give each push another digest.
            "created": "1970-01-01T00:00:00Z",
            "layerDigests": [layer.digest],
            "os": "wasip2",
        });
        let config = Blob::new(config.to_string());
        let manifest = json!({
            "config": config.descriptor(CONFIG_TYPE),
            "layers": [layer.descriptor(LAYER_TYPE)],
            "mediaType": OCI_IMAGE_MEDIA_TYPE,
            "schemaVersion": 2,
        });
        Ok(Self { layer, config, manifest: Blob::new(manifest.to_string()) })
    }
}

#[derive(Deserialize)]
struct Manifest {
    /// An index has none.
    #[serde(default)]
    layers: Vec<Layer>,
}

/// It leaves out `urls`, so that a manifest cannot send the client elsewhere.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Layer {
    media_type: String,
    pub digest: String,
    pub size: u64,
}

pub(super) fn layer_of(manifest: &[u8]) -> Result<Layer, Error> {
    if manifest.len() as u64 > MANIFEST_SIZE.0 {
        return Err(Error::of_registry(format!("the OCI manifest is larger than {MANIFEST_SIZE}")));
    }
    let foreign = |message: String| Error::new(message, "name something that `wasmcast push` uploaded");
    let manifest: Manifest = serde_json::from_slice(manifest)
        .map_err(|cause| foreign(format!("the answer is not an OCI manifest: {}", quote(cause))))?;
    let [layer] = <[Layer; 1]>::try_from(manifest.layers).map_err(|layers| match layers.len() {
        0 => foreign("it is not a Wasm package, but an index of images or an artifact without layers".into()),
        count => foreign(format!("it is not a Wasm package: it has {count} layers, not one")),
    })?;
    if layer.media_type != LAYER_TYPE {
        let found = quote(&layer.media_type);
        return Err(foreign(format!("it is not a Wasm package: its layer is `{found}`, not `{LAYER_TYPE}`")));
    }
    if !is_digest(&layer.digest) {
        return Err(foreign(format!("its layer has `{}` for a digest", quote(&layer.digest))));
    }
    if layer.size > PACKAGE_SIZE.0 {
        let message = format!("it has {} bytes, and the limit is {PACKAGE_SIZE}", layer.size);
        return Err(Error::new(message, "check the reference, or have a smaller package pushed"));
    }
    Ok(layer)
}
