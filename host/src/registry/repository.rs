//! Downloads and uploads the manifests and blobs of one repository, as the OCI distribution specification describes.

use reqwest::header::{ACCEPT, HeaderValue};
use reqwest::{Method, StatusCode, Url};

use super::digest::{self, is_digest};
use super::error::Kind;
use super::layout::{ACCEPTED_TYPES, Blob, Layer, MANIFEST_TYPE, MAX_MANIFEST_SIZE};
use super::response::Response;
use super::session::{Access, Session};
use super::transport::Request;
use super::{Error, Options, Reference};

const BLOB_TYPE: &str = "application/octet-stream";

pub(super) struct Repository {
    session: Session,
    path: String,
}

impl Repository {
    pub(super) async fn open(reference: &Reference, options: &Options, access: Access) -> Result<Self, Error> {
        Ok(Self { session: Session::open(reference, options, access).await?, path: reference.path() })
    }

    /// Returns the OCI manifest with this tag or digest, and its verified digest.
    pub(super) async fn get_manifest(&mut self, name: &str) -> Result<(Vec<u8>, String), Error> {
        let request = Request::new(Method::GET, self.url("manifests", name));
        let request = request.header(ACCEPT, HeaderValue::from_static(ACCEPTED_TYPES));
        let response = self.send(&request, Some(Error::not_found)).await?;
        let expected = if is_digest(name) { Some(name) } else { announced_digest(&response) }.map(String::from);
        let manifest = response.document("the OCI manifest", MAX_MANIFEST_SIZE).await?;
        let digest = match expected {
            Some(expected) => digest::verify("the OCI manifest", &manifest, &expected).map(|()| expected)?,
            None => digest::sha256(&manifest),
        };
        Ok((manifest, digest))
    }

    pub(super) async fn get_blob(
        &mut self,
        layer: &Layer,
        mut progress: impl FnMut(u64, u64),
    ) -> Result<Vec<u8>, Error> {
        progress(0, layer.size);
        let missing = |detail: &str| {
            let message =
                format!("the package's file was not found in the registry, although its manifest was{detail}");
            Error::new(message, "push the package again")
        };
        let request = Request::new(Method::GET, self.url("blobs", &layer.digest));
        let mut response = self.send(&request, Some(missing)).await?;
        let mut bytes = Vec::new();
        // The size and the digest show whether the download is whole, no matter how its connection ends.
        while let Ok(Some(chunk)) = response.chunk().await? {
            if (bytes.len() + chunk.len()) as u64 > layer.size {
                let message =
                    format!("the download is larger than the {} bytes that the OCI manifest declares", layer.size);
                return Err(Error::from_registry(message));
            }
            bytes.extend_from_slice(&chunk);
            progress(bytes.len() as u64, layer.size);
        }
        if (bytes.len() as u64) < layer.size {
            let message = format!("the download is truncated: it ended after {} of {} bytes", bytes.len(), layer.size);
            return Err(Error::from_registry(message));
        }
        digest::verify("the download", &bytes, &layer.digest)?;
        Ok(bytes)
    }

    pub(super) async fn put_blob(&mut self, blob: &Blob) -> Result<(), Error> {
        match self.session.send(&Request::new(Method::HEAD, self.url("blobs", &blob.digest))).await {
            Ok(response) if response.status().is_success() => return Ok(()),
            Err(error) if error.kind == Kind::Unavailable => return Err(error),
            // The upload will report any other problem that matters.
            _ => {}
        }
        let upload = self.begin_upload().await?;
        let response = self.session.send(&closing_request(upload, blob).body(BLOB_TYPE, blob.bytes.clone())).await?;
        let status = response.status().as_u16();
        let Err(error) = self.check_stored(response, blob).await else { return Ok(()) };
        // The registry may take data only in a PATCH, or may have dropped the upload when it was retried.
        if matches!(status, 400 | 404 | 405 | 416 | 501) && self.put_blob_with_patch(blob).await.is_ok() {
            return Ok(());
        }
        Err(error)
    }

    pub(super) async fn put_manifest(&mut self, tag: &str, manifest: &Blob) -> Result<(), Error> {
        let request = Request::new(Method::PUT, self.url("manifests", tag)).body(MANIFEST_TYPE, manifest.bytes.clone());
        let response = self.session.send(&request).await?;
        let status = response.status();
        self.check_stored(response, manifest).await?;
        // Some registries use another status for success, but so does a login page in front of a registry.
        if status == StatusCode::CREATED || self.get_manifest(&manifest.digest).await.is_ok() {
            return Ok(());
        }
        Err(Error::new(
            format!("the server responded to the upload with status {}, but does not have it", status.as_u16()),
            "check that the host is a registry, and that no login page or proxy answers in its place",
        ))
    }

    async fn begin_upload(&mut self) -> Result<Url, Error> {
        let missing = |detail: &str| {
            let help = "check the repository's name; some registries require that you create a repository first";
            Error::new(format!("the repository was not found in the registry{detail}"), help)
        };
        let request = Request::new(Method::POST, self.url("blobs", "uploads/")).body(BLOB_TYPE, "");
        self.send(&request, Some(missing)).await?.location()
    }

    /// Uploads a blob in the way that skopeo and Docker do.
    async fn put_blob_with_patch(&mut self, blob: &Blob) -> Result<(), Error> {
        let patch = Request::new(Method::PATCH, self.begin_upload().await?).body(BLOB_TYPE, blob.bytes.clone());
        let upload = self.send(&patch, None).await?.location()?;
        let response = self.session.send(&closing_request(upload, blob).body(BLOB_TYPE, "")).await?;
        self.check_stored(response, blob).await
    }

    /// Checks the response to a PUT. If the registry changed the data, the digest that we report would pin nothing.
    async fn check_stored(&self, response: Response, blob: &Blob) -> Result<(), Error> {
        if !response.status().is_success() {
            return Err(self.session.explain(response, None).await);
        }
        announced_digest(&response).map_or(Ok(()), |stored| digest::verify("the upload", &blob.bytes, stored))
    }

    /// Sends a request that must succeed. `missing` builds the error for a 404.
    async fn send(&mut self, request: &Request, missing: Option<fn(&str) -> Error>) -> Result<Response, Error> {
        let response = self.session.send(request).await?;
        if response.status().is_success() { Ok(response) } else { Err(self.session.explain(response, missing).await) }
    }

    fn url(&self, collection: &str, name: &str) -> Url {
        let mut url = self.session.base.clone();
        url.set_path(&format!("/v2/{}/{collection}/{name}", self.path));
        url
    }
}

/// Builds the request that completes an upload. The address's own query is kept as it is, since it may be signed.
fn closing_request(mut upload: Url, blob: &Blob) -> Request {
    upload.query_pairs_mut().append_pair("digest", &blob.digest);
    Request::new(Method::PUT, upload)
}

fn announced_digest(response: &Response) -> Option<&str> {
    response.headers().get("docker-content-digest")?.to_str().ok().filter(|digest| is_digest(digest))
}
