//! The store, and round trips through the socket.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use anyhow::{Result, ensure};
use serde_json::json;
use wasmcast::Host;
use wasmcast::rpc::Server;

use crate::hosts::{ACTION, SUBJECT, host_of, mail, runtime, sending, work_package};
use crate::results::Results;
use crate::timing::interleave;

pub fn store(results: &mut Results) -> Result<()> {
    let (runtime, state) = (runtime(2)?, tempfile::tempdir()?);
    let host = runtime.block_on(Host::builder().state_dir(state.path()).manifest(work_package("Keeper")?).build())?;
    let [writing, reading] =
        interleave([&mut sending(&runtime, &host, mail("write"), 1), &mut sending(&runtime, &host, mail("read"), 1)])?;
    results.time("store_increment", &writing);
    results.time("store_get", &reading);
    Ok(())
}

pub fn rpc(results: &mut Results) -> Result<()> {
    let (runtime, folder) = (runtime(2)?, tempfile::tempdir()?);
    let (host, socket) = (host_of(&runtime, 1, "Reader")?, folder.path().join("host.sock"));
    runtime.spawn(runtime.block_on(async { Server::new(&host).listen(socket.clone()) })?);
    let mut client = BufReader::new(UnixStream::connect(socket)?);
    let params = json!({ "action": ACTION, "extras": { "subject": SUBJECT } });
    let request = json!({ "jsonrpc": "2.0", "id": 1, "method": "send", "params": params }).to_string() + "\n";
    let mut ask = || {
        let mut answer = String::new();
        client.get_mut().write_all(request.as_bytes())?;
        client.read_line(&mut answer)?;
        ensure!(answer.contains("\"delivered\""), "{answer}");
        Ok(())
    };
    let [round_trip] = interleave([&mut |times| (0..times).try_for_each(|_| ask())])?;
    results.time("rpc_round_trip", &round_trip);
    Ok(())
}
