//! The other end of `wasmcast serve`.

use std::io::{self, BufRead, Write};
use std::path::Path;

use anyhow::{Context, bail};
use serde_json::{Value, json};

use crate::text::escape_lines;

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

    /// `message` is all but the protocol's version.
    pub(crate) fn write(&mut self, mut message: Value) -> io::Result<()> {
        message["jsonrpc"] = "2.0".into();
        self.writer.write_all(format!("{message}\n").as_bytes())
    }

    /// Nothing once the host has gone.
    pub(crate) fn read(&mut self) -> anyhow::Result<Option<Value>> {
        let mut line = String::new();
        match self.reader.read_line(&mut line) {
            Ok(_) if line.ends_with('\n') => {
                serde_json::from_str(&line).context("this is no wasmcast socket").map(Some)
            }
            _ => Ok(None),
        }
    }

    /// The result, or the `reason` and `why` of a refusal.
    pub(crate) fn ask(&mut self, method: &str, params: Value) -> anyhow::Result<Result<Value, Value>> {
        const GONE: &str = "the host went away before it answered; its log says why";
        self.write(json!({ "id": 1, "method": method, "params": params })).context(GONE)?;
        outcome(self.read()?.context(GONE)?)
    }
}

pub(crate) fn outcome(mut response: Value) -> anyhow::Result<Result<Value, Value>> {
    match response.get_mut("error") {
        None => Ok(Ok(response.get_mut("result").context("this is no wasmcast socket")?.take())),
        Some(error) if error["data"]["reason"].is_string() => Ok(Err(error["data"].take())),
        Some(error) => bail!("the host says: {}", escape_lines(error["message"].as_str().unwrap_or_default())),
    }
}
