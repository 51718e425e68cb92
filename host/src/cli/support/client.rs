//! A client of `wasmcast serve`.

use std::io::{self, BufRead, Write};
use std::path::Path;

use anyhow::{Context, bail};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::protocol::{Rejection, Request};
use crate::rpc::message::{self, Incoming, RpcError};
use crate::text::{escape_lines, without_defaults};

const NOT_WASMCAST: &str = "this is no wasmcast socket";
const GONE: &str = "the host went away before it answered; its log says why";

/// A result as the host gave it, which `--json` prints unchanged, or the host's refusal.
pub(crate) type Answer = Result<Value, Rejection>;

pub(crate) struct Client {
    reader: Box<dyn BufRead>,
    writer: Box<dyn Write>,
}

#[cfg(unix)]
fn open(socket: &Path) -> io::Result<Client> {
    let stream = std::os::unix::net::UnixStream::connect(socket)?;
    Ok(Client { reader: Box::new(io::BufReader::new(stream.try_clone()?)), writer: Box::new(stream) })
}

#[cfg(not(unix))]
fn open(_: &Path) -> io::Result<Client> {
    Err(io::Error::other("this system has no Unix sockets"))
}

impl Client {
    pub(crate) fn connect(socket: &Path) -> anyhow::Result<Self> {
        open(socket).or_else(|cause| {
            let socket = socket.display();
            bail!("{socket}: no host answers here: {cause}\nhelp: start one with `wasmcast serve --socket {socket}`")
        })
    }

    pub(crate) fn write(&mut self, message: &Value) -> io::Result<()> {
        self.writer.write_all(format!("{message}\n").as_bytes())
    }

    /// Leaves out the parameters that have their default, since a host of an earlier release may not know them.
    pub(crate) fn begin(&mut self, request: &Request) -> anyhow::Result<()> {
        self.write(&message::request(1, request.method(), without_defaults(request))).context(GONE)
    }

    /// Returns `None` once the host has gone.
    pub(crate) fn read(&mut self) -> anyhow::Result<Option<Incoming>> {
        let mut line = String::new();
        match self.reader.read_line(&mut line) {
            Ok(_) if line.ends_with('\n') => {
                Ok(Some(serde_json::from_str::<Value>(&line).context(NOT_WASMCAST)?.into()))
            }
            _ => Ok(None),
        }
    }

    pub(crate) fn ask(&mut self, request: &Request) -> anyhow::Result<Answer> {
        self.begin(request)?;
        answer_in(self.read()?.context(GONE)?)
    }
}

/// Any error other than a refusal ends the command.
pub(crate) fn answer_in(message: Incoming) -> anyhow::Result<Answer> {
    match message {
        Incoming::Response { outcome: Ok(result), .. } => Ok(Ok(result)),
        Incoming::Response { outcome: Err(error), .. } => {
            let error = RpcError::deserialize(&error).with_context(|| format!("the host says: {error}"))?;
            rejection_in(error).map(Err)
        }
        Incoming::Request { .. } | Incoming::Invalid(_) => bail!(NOT_WASMCAST),
    }
}

pub(crate) fn rejection_in(error: RpcError) -> anyhow::Result<Rejection> {
    error.data.with_context(|| format!("the host says: {}", escape_lines(&error.message)))
}

/// For a request whose refusal the command does not explain any further.
pub(crate) fn accepted(answer: Answer) -> anyhow::Result<Value> {
    answer.or_else(|rejection| bail!("{}", escape_lines(rejection.text())))
}

/// Reads a result as its type in the protocol.
pub(crate) fn typed<T: DeserializeOwned>(result: &Value) -> anyhow::Result<T> {
    T::deserialize(result).or_else(|cause| {
        bail!("the host's answer cannot be read: {cause}\nhelp: use the `wasmcast` command of the host's own release")
    })
}
