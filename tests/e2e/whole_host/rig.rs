//! A folder with packages, a policy and a state folder, and the `wasmcast` processes that run on it.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::faults::Injector;
use super::packages::{append_section, package_file, policy_text};
use super::steps::{Edit, Flags, Name, Policy};
use crate::support::{Folder, command, minimal_component};

pub const STATE: &str = "disk/state";
pub const FILES: &str = "--manifests packages --policy policy.toml";
/// A package whose new version shows that the watcher has looked at the files. Its file sorts last.
pub const SENTINEL: &str = "zz";
/// Only a run that has already failed waits this long.
pub const TIMEOUT: Duration = Duration::from_secs(20);

pub enum Answer {
    Result(Value),
    Error(String),
    /// The host has exited, or has not answered in time.
    Lost,
}

pub struct Rig<'a> {
    pub folder: Folder,
    pub injector: &'a Injector,
    host: Option<(Child, BufReader<UnixStream>)>,
    answers: HashMap<u64, Value>,
    /// The deliveries that the rig's own receiver has got, all of which it has answered.
    pub deliveries: Vec<Value>,
    file_names: BTreeMap<Name, String>,
    /// Numbers the requests, the file names and the sentinel's versions.
    counter: u64,
}

impl<'a> Rig<'a> {
    pub fn new(injector: &'a Injector) -> Self {
        let folder = Folder::new();
        fs::create_dir(folder.path("disk")).unwrap();
        injector.watch(&folder.path("disk"));
        let mut rig = Self {
            folder,
            injector,
            host: None,
            answers: HashMap::new(),
            deliveries: Vec::new(),
            file_names: BTreeMap::new(),
            counter: 0,
        };
        rig.edit(&Edit::Policy(Some(Policy::default())));
        rig.advance_sentinel();
        rig
    }

    fn replace(&self, name: &str, contents: &[u8]) {
        fs::create_dir_all(self.folder.path(name).parent().unwrap()).unwrap();
        fs::rename(self.folder.write("upload", contents).path("upload"), self.folder.path(name)).unwrap();
    }

    pub fn edit(&mut self, edit: &Edit) {
        match *edit {
            Edit::Publish { build, is_renamed, is_truncated } => {
                self.counter += 1;
                let old = self.file_names.get(build.name).cloned();
                let new = old.clone().filter(|_| !is_renamed);
                let new = new.unwrap_or_else(|| format!("packages/{}-{}.pkg.wasm", build.name, self.counter));
                let file = package_file(build);
                self.replace(&new, if is_truncated { &file[..file.len() / 2] } else { &file });
                old.filter(|_| is_renamed).inspect(|old| fs::remove_file(self.folder.path(old)).unwrap());
                self.file_names.insert(build.name, new);
            }
            Edit::Remove(name) => {
                self.file_names.remove(name).inspect(|file| fs::remove_file(self.folder.path(file)).unwrap());
            }
            Edit::Policy(ref policy) => {
                self.replace("policy.toml", policy.as_ref().map_or("users = [1,".into(), policy_text).as_bytes());
            }
            Edit::Redeploy => {
                self.file_names
                    .values()
                    .for_each(|file| self.replace(file, &fs::read(self.folder.path(file)).unwrap()));
                self.replace("policy.toml", (self.folder.read("policy.toml") + "# Deployed again.\n").as_bytes());
            }
        }
    }

    pub fn file_of(&self, name: Name) -> Option<PathBuf> {
        self.file_names.get(name).map(|file| self.folder.path(file))
    }

    /// Returns the sentinel's new version.
    pub fn advance_sentinel(&mut self) -> String {
        self.counter += 1;
        let version = format!("{}.0.0", self.counter);
        let mut file = minimal_component("", "");
        append_section(&mut file, "wasmcast.manifest", &format!("name = '{SENTINEL}'\nversion = '{version}'"));
        self.replace(&format!("packages/{SENTINEL}.pkg.wasm"), &file);
        version
    }

    fn spawn(&self, line: &str) -> Child {
        let log = fs::File::options().create(true).append(true).open(self.folder.path("log")).unwrap();
        writeln!(&log, "$ wasmcast {line}").unwrap();
        let mut command = command(&self.folder.path(""), line);
        command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        self.injector.spawn(command)
    }

    /// Returns the output of all processes since the latest one started.
    pub fn latest_log(&self) -> String {
        let log = fs::read_to_string(self.folder.path("log")).unwrap_or_default();
        log.rsplit("$ wasmcast ").next().unwrap().into()
    }

    pub fn run(&self, line: &str) -> Answer {
        match self.spawn(line).wait().unwrap().code() {
            Some(0) => Answer::Result(Value::Null),
            Some(_) => Answer::Error(self.latest_log()),
            None => Answer::Lost,
        }
    }

    pub fn is_up(&self) -> bool {
        self.host.is_some()
    }

    /// Returns whether the host has started.
    pub fn start(&mut self, flags: Flags) -> bool {
        let chosen = [(flags.remember, " --remember"), (flags.keep_going, " --keep-going"), (flags.watch, " --watch")];
        let chosen: String = chosen.iter().filter(|(is_set, _)| *is_set).map(|(_, flag)| *flag).collect();
        let mut child = self.spawn(&format!("serve --socket host.sock --state {STATE} {FILES}{chosen}"));
        while child.try_wait().unwrap().is_none() {
            // Another thread's new process may briefly hold a copy of an earlier host's socket. So a successful
            // connection proves nothing until the log says that this host is listening.
            let socket =
                self.latest_log().contains("listening on").then(|| UnixStream::connect(self.folder.path("host.sock")));
            if let Some(Ok(stream)) = socket {
                stream.set_read_timeout(Some(TIMEOUT)).unwrap();
                self.host = Some((child, BufReader::new(stream)));
                return true;
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        false
    }

    pub fn kill(&mut self) {
        if let Some((mut child, _)) = self.host.take() {
            child.kill().unwrap();
            child.wait().unwrap();
        }
    }

    pub fn send_sighup(&self) {
        if let Some((child, _)) = &self.host {
            rustix::process::kill_process(rustix::process::Pid::from_child(child), rustix::process::Signal::HUP)
                .unwrap();
        }
    }

    /// Asks the host to shut down, and returns whether it has exited in time.
    pub fn shut_down(&mut self) -> bool {
        self.post("shutdown", json!({}));
        let began = Instant::now();
        while self.host.as_mut().is_some_and(|(child, _)| child.try_wait().unwrap().is_none()) {
            if began.elapsed() > TIMEOUT {
                return false;
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        self.host = None;
        true
    }

    pub fn notify(&mut self, method: &str, params: Value) {
        self.write(json!({ "jsonrpc": "2.0", "method": method, "params": params }));
    }

    pub fn post(&mut self, method: &str, params: Value) -> u64 {
        self.counter += 1;
        self.write(json!({ "jsonrpc": "2.0", "id": self.counter, "method": method, "params": params }));
        self.counter
    }

    fn write(&mut self, message: Value) {
        if let Some((_, stream)) = &mut self.host {
            // If the host has been killed, the missing answer shows that.
            stream.get_mut().write_all(format!("{message}\n").as_bytes()).ok();
        }
    }

    pub fn answer(&mut self, id: u64) -> Answer {
        loop {
            match self.answers.remove(&id) {
                Some(message) if message["error"].is_object() => return Answer::Error(message["error"].to_string()),
                Some(mut message) => return Answer::Result(message["result"].take()),
                None => {}
            }
            let mut line = String::new();
            self.host.as_mut().map(|(_, stream)| stream.read_line(&mut line));
            let Ok(message) = serde_json::from_str::<Value>(&line) else { return Answer::Lost };
            if message["method"].is_string() {
                self.write(json!({ "jsonrpc": "2.0", "id": message["id"], "result": null }));
                self.deliveries.push(message["params"].clone());
            } else {
                self.answers.insert(message["id"].as_u64().unwrap(), message);
            }
        }
    }

    pub fn call(&mut self, method: &str, params: Value) -> Answer {
        let id = self.post(method, params);
        self.answer(id)
    }
}

impl Drop for Rig<'_> {
    fn drop(&mut self) {
        self.kill();
    }
}
