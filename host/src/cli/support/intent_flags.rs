//! The flags of `send` and `explain`, which follow Android's `am broadcast`.

use std::path::PathBuf;

use anyhow::{anyhow, bail};
use clap::CommandFactory;

use super::extras;
use super::setup::Packages;
use crate::intent::{Origin, ReceiverPath, SendSpec, TraceContext, Traceparent};
use crate::text::units::Span;
use crate::{Extras, Flag, Users, Value};

/// The flags that describe a broadcast and select the host to send it on.
#[derive(clap::Args)]
pub(crate) struct BroadcastArgs {
    /// Print the result as one JSON document
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub intent: IntentFlags,
    #[command(flatten)]
    pub packages: Packages,
    /// The state folder, which holds each package's /data and key-value store [default: a temporary folder]
    #[arg(long, value_name = "DIR")]
    pub state: Option<PathBuf>,
    /// Use the running host that `wasmcast serve` started on this socket, instead of loading packages
    #[arg(long, value_name = "PATH", conflicts_with_all = ["manifests", "policy", "state"])]
    pub socket: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Broadcast")]
pub(crate) struct IntentFlags {
    /// The intent's action, which names the event, such as org.example.MAIL_RECEIVED
    #[arg(short, long)]
    action: String,
    /// The intent's data URI, such as content://mail/7
    #[arg(short, long, value_name = "URI")]
    data: Option<String>,
    /// The intent's MIME type, such as image/png
    #[arg(short = 't', long = "type", value_name = "TYPE")]
    mime_type: Option<String>,
    /// Add a category to the intent. Can be repeated
    #[arg(short, long)]
    category: Vec<String>,
    /// Deliver only to the receivers of this package
    #[arg(short, long)]
    package: Option<String>,
    /// Deliver only to this manifest receiver, ignoring its filters
    #[arg(short = 'n', long, value_name = "PACKAGE/NAME")]
    component: Option<String>,
    /// Add a string extra. Extras are the intent's payload, and each of the typed extra flags can be repeated
    #[arg(short, long, visible_alias = "eu", num_args = 2, value_names = ["KEY", "TEXT"], allow_hyphen_values = true)]
    es: Vec<String>,
    /// Add a 64-bit integer extra
    #[arg(long, visible_alias = "el", num_args = 2, value_names = ["KEY", "INTEGER"], allow_hyphen_values = true)]
    ei: Vec<String>,
    /// Add a floating-point extra
    #[arg(long, visible_alias = "ed", num_args = 2, value_names = ["KEY", "FLOAT"], allow_hyphen_values = true)]
    ef: Vec<String>,
    /// Add a boolean extra: true or false
    #[arg(long, num_args = 2, value_names = ["KEY", "BOOLEAN"])]
    ez: Vec<String>,
    /// Add an extra that is a comma-separated list of strings. Write `\,` for a comma within an item
    #[arg(long, num_args = 2, value_names = ["KEY", "A,B"], allow_hyphen_values = true)]
    esa: Vec<String>,
    /// Add an extra that is a comma-separated list of integers
    #[arg(long, visible_alias = "ela", num_args = 2, value_names = ["KEY", "1,2"], allow_hyphen_values = true)]
    eia: Vec<String>,
    /// Add an extra that is a comma-separated list of floating-point numbers
    #[arg(long, num_args = 2, value_names = ["KEY", "1.5,2"], allow_hyphen_values = true)]
    efa: Vec<String>,
    /// Add an extra whose value is null
    #[arg(long, value_name = "KEY")]
    esn: Vec<String>,
    /// Set intent flags from Android's bit mask, such as 0x10000000 for --receiver-foreground
    #[arg(short = 'f', value_name = "FLAGS", value_parser = android_flags, allow_hyphen_values = true)]
    flag_bits: Option<u32>,
    /// Set the extras from a JSON object. Pass @FILE to read a file, or `-` to read standard input. Write bytes as
    /// {"base64": "…"}
    #[arg(long, value_name = "JSON")]
    extras: Option<String>,
    /// Deliver to one receiver at a time, highest priority first. Each receiver can change the result or abort the
    /// broadcast. Without this flag, receivers run concurrently
    #[arg(long)]
    ordered: bool,
    /// Abort the broadcast if a receiver fails, instead of going on to the next receiver. Implies --ordered
    #[arg(long)]
    fail_closed: bool,
    /// Fail any delivery that has not finished after this time, such as 2s, with the reason `expired` [default: no
    /// timeout]
    #[arg(long, value_name = "TIME", value_parser = str::parse::<Span>)]
    timeout: Option<Span>,
    /// Keep the broadcast, and replay it to matching receivers that register later
    #[arg(long)]
    sticky: bool,
    /// Send as this package, with its permissions [default: host]
    #[arg(long, value_name = "PACKAGE[@USER]", value_parser = str::parse::<Origin>)]
    from: Option<Origin>,
    /// The number of the user (tenant) to deliver to, or `all` [default: the sender's user]
    #[arg(long, value_parser = str::parse::<Users>)]
    user: Option<Users>,
    /// Deliver only to packages that hold this permission. Can be repeated
    #[arg(long, visible_alias = "require", value_name = "PERMISSION")]
    receiver_permission: Vec<String>,
    /// Deliver in the foreground lane, which is served first and has the `foreground` limits
    #[arg(long)]
    receiver_foreground: bool,
    /// Deliver only to receivers that were registered at run time, and not to manifest receivers
    #[arg(long)]
    receiver_registered_only: bool,
    /// Replace a queued broadcast from the same sender whose intent differs only in its extras and flags
    #[arg(long)]
    receiver_replace_pending: bool,
    /// Do not let receivers abort the broadcast
    #[arg(long)]
    receiver_no_abort: bool,
    /// Deliver to manifest receivers even if the policy sets `limit-background`. The sender must be the host or a
    /// system package
    #[arg(long)]
    receiver_include_background: bool,
    /// Also deliver to packages that are stopped
    #[arg(long)]
    include_stopped_packages: bool,
    /// Make the broadcast part of a distributed trace. The value is that of a W3C `traceparent` header
    #[arg(long, value_name = "VALUE", value_parser = str::parse::<TraceContext>)]
    traceparent: Option<TraceContext>,
}

impl IntentFlags {
    pub(crate) fn to_spec(&self) -> anyhow::Result<SendSpec> {
        let flags = [
            (self.receiver_foreground, Flag::Foreground),
            (self.receiver_registered_only, Flag::RegisteredOnly),
            (self.receiver_replace_pending, Flag::ReplacePending),
            (self.receiver_no_abort, Flag::NoAbort),
            (self.receiver_include_background, Flag::IncludeBackground),
            (self.include_stopped_packages, Flag::IncludeStopped),
        ];
        let by_bit = ANDROID_FLAGS.map(|(bit, flag)| (self.flag_bits.unwrap_or(0) & bit != 0, flag));
        Ok(SendSpec {
            action: self.action.clone(),
            data: self.data.clone(),
            mime_type: self.mime_type.clone(),
            categories: self.category.clone(),
            package: self.package.clone(),
            component: self.component.as_deref().map(short_name),
            extras: self.all_extras()?,
            flags: flags.into_iter().chain(by_bit).filter_map(|(set, flag)| set.then_some(flag)).collect(),
            from: self.from.clone(),
            user: self.user,
            ordered: self.ordered || self.fail_closed,
            sticky: self.sticky,
            fail_closed: self.fail_closed,
            timeout: self.timeout,
            require: self.receiver_permission.clone(),
            traceparent: self.traceparent.clone().map(Traceparent),
            // These options have no flags. Listing them makes a new field of `SendSpec` a compile error here.
            awaited: false,
            initial: None,
            exclude_permissions: Vec::new(),
            exclude_packages: Vec::new(),
            tracestate: None,
        })
    }

    fn all_extras(&self) -> anyhow::Result<Extras> {
        let mut extras = self.extras.as_deref().map(extras::read).transpose()?.unwrap_or_default();
        type Reader = fn(&str) -> Option<Value>;
        let kinds: [(&str, &[String], &str, Reader); 7] = [
            ("--es", &self.es, "a string", |text| Some(text.into())),
            ("--ei or --el", &self.ei, "a 64-bit integer", |text| integer(text).map(Value::Int)),
            ("--ef", &self.ef, "a number, as in 1.5", |text| text.trim().parse().ok().map(Value::Float)),
            ("--ez", &self.ez, "true or false", boolean),
            ("--esa", &self.esa, "strings, as in a,b", |text| Some(split_list(text).into())),
            ("--eia", &self.eia, "integers, as in 1,2,3", |text| {
                split_list(text).iter().map(|item| integer(item)).collect::<Option<_>>().map(Value::IntList)
            }),
            ("--efa", &self.efa, "numbers, as in 1.5,2", |text| {
                split_list(text)
                    .iter()
                    .map(|item| item.trim().parse().ok())
                    .collect::<Option<_>>()
                    .map(Value::FloatList)
            }),
        ];
        extras.extend(self.esn.iter().map(|key| (key, Value::Null)));
        for (flag, pairs, wanted, read) in kinds {
            for [key, text] in pairs.as_chunks().0 {
                if is_flag(key) || is_flag(text) {
                    bail!(
                        "{flag} takes a key and a value, but got `{key} {text}`\nhelp: give both before the next flag"
                    );
                }
                let malformed = || anyhow!("invalid value `{text}` for `{key}` in {flag}\nhelp: write {wanted}");
                extras.insert(key, read(text).ok_or_else(malformed)?);
            }
        }
        Ok(extras)
    }
}

const ANDROID_FLAGS: [(u32, Flag); 10] = [
    (0x0000_0020, Flag::IncludeStopped),
    (0x0000_0800, Flag::OffloadForeground),
    (0x0080_0000, Flag::ExcludeBackground),
    (0x0100_0000, Flag::IncludeBackground),
    (0x0400_0000, Flag::RegisteredOnlyBeforeBoot),
    (0x0800_0000, Flag::NoAbort),
    (0x1000_0000, Flag::Foreground),
    (0x2000_0000, Flag::ReplacePending),
    (0x4000_0000, Flag::RegisteredOnly),
    (0x8000_0000, Flag::Offload),
];
/// Android's flags for excluding stopped packages and for sending from the shell. Both are always implied here.
const IMPLIED_FLAGS: u32 = 0x0040_0010;

fn android_flags(text: &str) -> Result<u32, String> {
    let number = integer(text).and_then(|it| u32::try_from(it).ok().or(i32::try_from(it).ok().map(i32::cast_unsigned)));
    let bits = number.ok_or("write a 32-bit number, such as 0x10000000")?;
    match ANDROID_FLAGS.iter().fold(bits & !IMPLIED_FLAGS, |rest, (bit, _)| rest & !bit) {
        0 => Ok(bits),
        rest => Err(format!("the bits {rest:#x} are not supported intent flags; remove them")),
    }
}

/// Returns whether `word` is a long flag of any subcommand. A value may start with a hyphen, but a flag in its place
/// means that the value was left out.
fn is_flag(word: &str) -> bool {
    word.strip_prefix("--").is_some_and(|name| {
        let command = crate::cli::Command::command();
        command.get_subcommands().flat_map(clap::Command::get_arguments).any(|flag| flag.get_long() == Some(name))
    })
}

fn integer(text: &str) -> Option<i64> {
    let text = text.trim();
    text.strip_prefix("0x").map_or_else(|| text.parse(), |digits| i64::from_str_radix(digits, 16)).ok()
}

fn boolean(text: &str) -> Option<Value> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "t" | "1" => Some(true.into()),
        "false" | "f" | "0" => Some(false.into()),
        _ => None,
    }
}

fn split_list(text: &str) -> Vec<String> {
    let mut items: Vec<String> = Vec::new();
    for piece in text.split(',').filter(|_| !text.is_empty()) {
        match items.last_mut().filter(|last| last.ends_with('\\')) {
            Some(last) => last.replace_range(last.len() - 1.., &format!(",{piece}")),
            None => items.push(piece.into()),
        }
    }
    items
}

/// Shortens Android's `package/.Name` and `package/package.Name` to `package/Name`.
pub(crate) fn short_name(receiver: &str) -> String {
    let Some(ReceiverPath { package, name }) = ReceiverPath::parse(receiver) else { return receiver.into() };
    format!("{package}/{}", name.strip_prefix(package).unwrap_or(name).strip_prefix('.').unwrap_or(name))
}

#[test]
fn lists_and_receiver_names_are_parsed_like_am_broadcast() {
    assert_eq!(split_list(r"a\,b,,c"), ["a,b", "", "c"]);
    assert_eq!(["a.b/.R", "a.b/a.b.R", "a.b/a.bc.R"].map(short_name), ["a.b/R", "a.b/R", "a.b/a.bc.R"]);
}
