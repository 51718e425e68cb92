//! Outgoing `wasi:http`, to the hosts that are both wanted and granted. Redirects are the guest's to follow.

use std::sync::Arc;

use http::{Request, Response, Uri};
use http_body_util::{BodyExt, Limited};
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody, WasiHttpCtx, WasiHttpCtxView, WasiHttpHooks, WasiHttpView};

use super::console::Console;
use super::{Guest, Program};
use crate::policy::covers;
use crate::text::units::Size;

const HEADER_BYTES: usize = 32 << 10;

type Completion = Box<dyn Future<Output = Result<(), Error>> + Send>;
type Exchange = Box<dyn Future<Output = Result<(Response<WasiBody>, Completion), Error>> + Send>;

pub(super) struct Http {
    context: WasiHttpCtx,
    gate: Gate,
}

#[derive(Clone)]
struct Gate {
    program: Arc<Program>,
    console: Arc<Console>,
    in_scenario: bool,
}

impl Http {
    pub(super) fn new(program: Arc<Program>, console: Arc<Console>, in_scenario: bool) -> Self {
        let mut context = WasiHttpCtx::new();
        context.set_field_size_limit(HEADER_BYTES);
        Self { context, gate: Gate { program, console, in_scenario } }
    }
}

#[doc(hidden)]
impl WasiHttpView for Guest {
    fn http(&mut self) -> WasiHttpCtxView<'_> {
        WasiHttpCtxView { hooks: &mut self.http.gate, table: &mut self.table, ctx: &mut self.http.context }
    }
}

impl Gate {
    fn check(&self, uri: &Uri) -> Result<(), String> {
        let authority = uri.authority().map_or("", |authority| authority.as_str());
        let host = uri.host().unwrap_or_default();
        let port = uri.port_u16().unwrap_or(if uri.scheme_str() == Some("https") { 443 } else { 80 });
        // The connection goes to the whole authority, so nothing in it may be left unchecked.
        if authority != host && authority != format!("{host}:{port}") {
            return Err(format!("HTTP to `{authority}`; write HOST or HOST:PORT"));
        }
        let listed = |entries: &[String]| entries.iter().any(|entry| covers(entry, host, port));
        let wanted = format!("add \"{host}\" to `http` under [wants] in the manifest");
        let granted = format!("add \"{host}\" to `http` under {} in the policy", self.program.policy_heading());
        let fix = match (listed(&self.program.manifest.wants.http), listed(&self.program.rules.http)) {
            (true, true) if self.in_scenario => "a scenario has no network, so that it repeats exactly".into(),
            (true, true) => return Ok(()),
            (true, false) => granted,
            (false, true) => wanted,
            (false, false) => format!("{wanted}, and {granted}"),
        };
        Err(format!("HTTP to {host}:{port}; {fix}"))
    }

    fn limit<B>(&self, body: B, too_large: fn(Option<u64>) -> Error) -> WasiBody
    where
        B: BodyExt<Data = bytes::Bytes, Error = Error> + Send + 'static,
    {
        let limit = self.program.caps.http_size;
        let console = self.console.clone();
        let explain = move |error: Box<dyn std::error::Error + Send + Sync>| match error.downcast::<Error>() {
            Ok(error) => *error,
            Err(_) => {
                console.deny(format!("an HTTP body past {}; raise the `http-size` limit", Size(limit)));
                too_large(Some(limit))
            }
        };
        Limited::new(body, limit.try_into().unwrap_or(usize::MAX)).map_err(explain).boxed_unsync()
    }
}

impl WasiHttpHooks for Gate {
    fn send_request(&mut self, request: Request<WasiBody>, options: Option<RequestOptions>, _: Completion) -> Exchange {
        let refuse = |explanation, error| -> Exchange {
            self.console.deny(explanation);
            Box::new(std::future::ready(Err(error)))
        };
        if let Err(explanation) = self.check(request.uri()) {
            return refuse(explanation, Error::HttpRequestDenied);
        }
        let Ok(permit) = self.program.connections.clone().try_acquire_owned() else {
            let limit = self.program.caps.http_connections;
            return refuse(
                format!("over {limit} HTTP requests at once; raise the `http-connections` limit"),
                Error::ConnectionLimitReached,
            );
        };
        let gate = self.clone();
        Box::new(async move {
            let request = request.map(|body| gate.limit(body, Error::HttpRequestBodySize));
            let (response, connection) = wasmtime_wasi_http::default_send_request(request, options).await?;
            let connection: Completion = Box::new(async move {
                let _permit = permit;
                connection.await
            });
            Ok((response.map(|body| gate.limit(body, Error::HttpResponseBodySize)), connection))
        })
    }

    fn p2_outgoing_body_chunk_size(&mut self) -> usize {
        HEADER_BYTES
    }
}
