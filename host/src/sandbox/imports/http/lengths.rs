//! Bounds the text that a request holds in the host's memory. WASI itself bounds only its headers.

use wasmtime::component::{Linker, Resource};
use wasmtime_wasi_http::WasiHttpView;
use wasmtime_wasi_http::p2::bindings::http::types::{HostOutgoingRequest, Method, OutgoingRequest, Scheme};

use crate::sandbox::{Guest, WASI_VERSION};

const LONGEST_WORD: usize = 64;
const LONGEST_AUTHORITY: usize = 512;
const LONGEST_PATH: usize = 64 << 10;

fn fits(guest: &Guest, part: &str, text: Option<&String>, most: usize) -> bool {
    let fits = text.is_none_or(|text| text.len() <= most);
    if !fits {
        guest.console.deny(format!("an HTTP {part} of over {most} bytes; shorten it"));
    }
    fits
}

/// Replaces each setter that takes text.
pub(in crate::sandbox) fn link(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    let mut types = linker.instance(&format!("wasi:http/types@{WASI_VERSION}"))?;
    macro_rules! bound {
        ($part:literal, $setter:ident($value:ident: $kind:ty), $text:expr, $most:expr) => {
            types.func_wrap(
                concat!("[method]outgoing-request.set-", $part),
                |mut store, (request, $value): (Resource<OutgoingRequest>, $kind)| {
                    let guest = store.data_mut();
                    let fits = fits(guest, $part, $text, $most);
                    Ok((if fits { guest.http().$setter(request, $value)? } else { Err(()) },))
                },
            )?
        };
    }
    bound!("method", set_method(method: Method), other_method(&method), LONGEST_WORD);
    bound!("scheme", set_scheme(scheme: Option<Scheme>), scheme.as_ref().and_then(other_scheme), LONGEST_WORD);
    bound!("authority", set_authority(authority: Option<String>), authority.as_ref(), LONGEST_AUTHORITY);
    bound!("path-with-query", set_path_with_query(path: Option<String>), path.as_ref(), LONGEST_PATH);
    Ok(())
}

fn other_method(method: &Method) -> Option<&String> {
    if let Method::Other(name) = method { Some(name) } else { None }
}

fn other_scheme(scheme: &Scheme) -> Option<&String> {
    if let Scheme::Other(name) = scheme { Some(name) } else { None }
}
