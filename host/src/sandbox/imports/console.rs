//! A process's line to the dispatcher, and its log: `log`, standard output and standard error.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use bytes::Bytes;
use parking_lot::Mutex;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamResult};

use crate::dispatch::{Dispatcher, Instance};
use crate::report::{LogLevel, LogLine};
use crate::sandbox::Kernel;
use crate::text::units::Size;
use crate::text::{clip, escape};

const MAX_LINE_BYTES: usize = 4096;
const MAX_DENIALS: usize = 32;
const STREAM_LEVELS: [LogLevel; 2] = [LogLevel::Info, LogLevel::Warn];

pub(crate) struct Console {
    pub kernel: Weak<dyn Kernel>,
    pub instance: Instance,
    limit: u64,
    /// Spares a silent call the lock.
    used: AtomicBool,
    output: Mutex<Output>,
}

/// Of the current call.
#[derive(Default)]
struct Output {
    unfinished_lines: [Vec<u8>; 2],
    bytes: u64,
    cut: bool,
    denials: Vec<String>,
    /// The limit that last refused it memory. A guest may survive that.
    memory_refusal: Option<(&'static str, Size)>,
}

impl Console {
    pub(crate) fn new(kernel: Weak<dyn Kernel>, instance: Instance, limit: u64) -> Self {
        Self { kernel, instance, limit, used: AtomicBool::new(false), output: Mutex::default() }
    }

    pub(crate) fn dispatcher<T>(&self, action: impl FnOnce(&mut Dispatcher, Instance) -> T) -> Option<T> {
        self.kernel.upgrade()?.with(|dispatcher| action(dispatcher, self.instance))
    }

    fn output(&self) -> parking_lot::MutexGuard<'_, Output> {
        self.used.store(true, Ordering::Relaxed);
        self.output.lock()
    }

    fn emit(&self, output: &mut Output, level: LogLevel, text: &str) {
        if output.cut {
            return;
        }
        let line = LogLine { level, text: escape(&clip(text, MAX_LINE_BYTES)).into(), is_denial: false };
        output.bytes += line.weight();
        output.cut = output.bytes > self.limit;
        let line = if output.cut { LogLine::cut_notice() } else { line };
        self.dispatcher(|dispatcher, me| dispatcher.log(me, line));
    }

    pub(super) fn log(&self, level: LogLevel, message: &str) {
        let mut output = self.output();
        for line in message.lines() {
            self.emit(&mut output, level, line);
            if output.cut {
                return;
            }
        }
    }

    /// Tells the reader of the report what the sandbox refused, and which grant would allow it. Once in a call.
    /// It is not subject to the cut, or a guest could hide it by printing first.
    pub(super) fn deny(&self, explanation: String) {
        let mut output = self.output();
        if output.denials.len() < MAX_DENIALS && !output.denials.contains(&explanation) {
            let text = format!("denied: {}", escape(&clip(&explanation, MAX_LINE_BYTES)));
            self.dispatcher(|dispatcher, me| {
                dispatcher.log(me, LogLine { level: LogLevel::Warn, text, is_denial: true })
            });
            output.denials.push(explanation);
        }
    }

    pub(crate) fn note_memory_refusal(&self, key: &'static str, limit: Size) {
        self.output().memory_refusal = Some((key, limit));
    }

    pub(crate) fn memory_refusal(&self) -> Option<(&'static str, Size)> {
        self.output.lock().memory_refusal
    }

    fn print(&self, stream: usize, bytes: &[u8]) {
        let mut output = self.output();
        let mut pieces = bytes.split_inclusive(|byte| *byte == b'\n');
        while let Some(piece) = pieces.next().filter(|_| !output.cut) {
            let line = &mut output.unfinished_lines[stream];
            // One byte over, so that `clip` marks the cut.
            line.extend(piece.iter().take((MAX_LINE_BYTES + 1).saturating_sub(line.len())));
            if piece.ends_with(b"\n") {
                self.end_line(&mut output, stream);
            }
        }
    }

    fn end_line(&self, output: &mut Output, stream: usize) {
        let line = std::mem::take(&mut output.unfinished_lines[stream]);
        self.emit(output, STREAM_LEVELS[stream], String::from_utf8_lossy(&line).trim_end_matches(['\r', '\n']));
    }

    #[inline]
    pub(crate) fn end_call(&self) {
        if self.used.load(Ordering::Relaxed) {
            self.flush();
        }
    }

    fn flush(&self) {
        let mut output = std::mem::take(&mut *self.output.lock());
        for stream in 0..STREAM_LEVELS.len() {
            if !output.unfinished_lines[stream].is_empty() {
                self.end_line(&mut output, stream);
            }
        }
        self.used.store(false, Ordering::Relaxed);
    }
}

#[derive(Clone)]
pub(crate) struct Stream(Arc<Console>, usize);

impl Stream {
    pub(crate) fn output(console: &Arc<Console>) -> Self {
        Self(console.clone(), 0)
    }

    pub(crate) fn errors(console: &Arc<Console>) -> Self {
        Self(console.clone(), 1)
    }
}

impl IsTerminal for Stream {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Stream {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    /// Only WASI 0.3 asks for this, and it is not linked.
    fn async_stream(&self) -> Box<dyn tokio::io::AsyncWrite + Send + Sync> {
        Box::new(tokio::io::sink())
    }
}

#[async_trait::async_trait]
impl Pollable for Stream {
    async fn ready(&mut self) {}
}

impl OutputStream for Stream {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        self.0.print(self.1, &bytes);
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(1 << 20)
    }
}
