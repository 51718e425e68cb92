//! Outgoing HTTP, to the hosts that the manifest requests and the policy grants.
//!
//! This file implements `wasi:http`, where the guest follows redirects itself, and `fetch` implements the SDKs' client.
//! Both send through `guard`, which checks a request and passes it to `client`. That takes a connection from `pool` or
//! `connect`, and runs an `exchange` on it. `download` then receives the body.

mod client;
mod connect;
mod decode;
mod dial;
mod download;
mod exchange;
mod failure;
mod fetch;
mod guard;
mod lengths;
mod pool;
mod transport;
mod upload;

use std::sync::Arc;

use http::{Request, Response};
use http_body_util::BodyExt;
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpCtx, WasiHttpCtxView, WasiHttpHooks, WasiHttpView};

use self::guard::{Compression, Reply, RequestGuard};
pub(in crate::sandbox) use self::lengths::link;
pub(in crate::sandbox) use self::pool::Pool;
use crate::sandbox::instance::log::CallLog;
use crate::sandbox::{Environment, Guest, Program};

const MAX_HEADER_BYTES: usize = 32 << 10;

type Completion = Box<dyn Future<Output = Result<(), Error>> + Send>;
type Sending = Box<dyn Future<Output = Result<(Response<WasiBody>, Completion), Error>> + Send>;

pub(crate) struct Http {
    context: WasiHttpCtx,
    guard: RequestGuard,
}

impl Http {
    pub(crate) fn new(program: Arc<Program>, environment: &Environment, log: Arc<CallLog>) -> Self {
        let mut context = WasiHttpCtx::new();
        context.set_field_size_limit(MAX_HEADER_BYTES);
        Self { context, guard: RequestGuard::new(program, environment, log) }
    }
}

impl Drop for Http {
    fn drop(&mut self) {
        self.guard.end_process();
    }
}

#[doc(hidden)]
impl WasiHttpView for Guest {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView { hooks: &mut self.http.guard, table: &mut self.table, ctx: &mut self.http.context }
    }
}

impl WasiHttpHooks for RequestGuard {
    fn send_request(&mut self, request: Request<WasiBody>, options: Option<RequestOptions>, _: Completion) -> Sending {
        // A body that is decoded as it arrives has no `content-length`, on which the guest may rely.
        let sending = self.send(request, options.unwrap_or_default(), Compression::Declined);
        Box::new(async move {
            let Reply { response, transfer, .. } = async { sending?.await }.await.map_err(|failure| failure.code)?;
            let completion: Completion = Box::new(async move {
                transfer.await;
                Ok(())
            });
            Ok((response.map(|body| body.map_err(|failure| failure.code).boxed_unsync()), completion))
        })
    }

    fn p2_outgoing_body_chunk_size(&mut self) -> usize {
        MAX_HEADER_BYTES
    }
}
