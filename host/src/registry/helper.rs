//! Runs a Docker credential helper.

use std::io::{self, Read, Write};
use std::process::{Command, Output, Stdio};

use serde::Deserialize;

use super::credentials::Credential;
use super::error::quote;
use crate::text::units::Size;

const MAX_OUTPUT_SIZE: Size = Size(1 << 20);
/// The user name with which a helper marks its secret as an identity token.
const TOKEN_USER: &str = "<token>";

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Answer {
    #[serde(default, alias = "username")]
    username: String,
    #[serde(alias = "secret")]
    secret: String,
}

/// Asks a helper for a server's credentials. This blocks without a timeout, because the helper may prompt the user.
pub(super) fn get(helper: &str, server: &str) -> Result<Option<Credential>, String> {
    let program = format!("docker-credential-{helper}");
    let name = quote(&program);
    let Output { status, stdout, stderr } = run(&program, server)
        .map_err(|cause| format!("{name} could not be run: {cause}; check that the helper is on the PATH"))?;
    if stdout.len() as u64 > MAX_OUTPUT_SIZE.0 {
        return Err(format!("the output of {name} exceeds the size limit of {MAX_OUTPUT_SIZE}"));
    }
    if !status.success() {
        let output = [stdout, stderr].map(|bytes| String::from_utf8_lossy(bytes.trim_ascii()).into_owned()).join(" ");
        let is_unknown = output.contains("credentials not found");
        return if is_unknown { Ok(None) } else { Err(format!("{name} failed: {}", quote(output))) };
    }
    let Answer { username: user, secret } =
        serde_json::from_slice(&stdout).map_err(|_| format!("{name} did not print `Username` and `Secret` as JSON"))?;
    Ok(match user.as_str() {
        _ if secret.is_empty() => None,
        TOKEN_USER => Some(Credential { user, password: String::new(), identity_token: Some(secret) }),
        _ => Some(Credential { user, password: secret, identity_token: None }),
    })
}

fn run(program: &str, server: &str) -> io::Result<Output> {
    let mut child =
        Command::new(program).arg("get").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    // A helper may answer without reading its input.
    child.stdin.take().map(|mut stdin| stdin.write_all(server.as_bytes()));
    let (stdout, stderr) = (child.stdout.take(), child.stderr.take());
    let (stdout, stderr) = std::thread::scope(|scope| {
        let stderr = std::thread::Builder::new().spawn_scoped(scope, || read_limited(stderr));
        (read_limited(stdout), stderr.ok().and_then(|thread| thread.join().ok()))
    });
    let status = child.wait()?;
    Ok(Output { status, stdout: stdout?, stderr: stderr.and_then(Result::ok).unwrap_or_default() })
}

/// Reads at most one byte more than the limit, and closes the pipe.
fn read_limited(pipe: Option<impl Read>) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if let Some(pipe) = pipe {
        pipe.take(MAX_OUTPUT_SIZE.0 + 1).read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}
