//! Structured extras, read in every way that the SDK has.

use std::cell::RefCell;
use std::error::Error;
use std::time::Duration;

use wasmcast_guest::{
    Broadcast, BroadcastResult, Delivery, Extras, Filter, Intent, Registration, Value, after, instance, peek,
    process_name, send, send_ordered,
};

/// The SDK writes only well-formed JSON, so malformed text has to go round it.
mod raw {
    wit_bindgen::generate!({
        path: "../../wit",
        inline: "package probe:raw; world raw { import wasmcast:receiver/structured@1.1.0; }",
        world: "probe:raw/raw",
        generate_all,
    });
}

thread_local!(static KEPT: RefCell<Extras> = RefCell::default());

type Reply = Result<String, Box<dyn Error>>;

pub const ORDERS: [&str; 13] = [
    "RECODE", "DECODE", "AT", "GETTERS", "KEEP", "RECALL", "RELAY", "AMEND", "FIND", "WATCH", "PROCESS", "NEST", "RAW",
];

pub fn run(order: &str, intent: &Intent, delivery: &mut Delivery) -> Reply {
    let extras = intent.extras();
    let text = |key| intent.text(key).unwrap_or_default();
    let found = match order {
        "RECODE" => Extras::from_serde(&extras.to_serde::<serde_json::Value>()?)?,
        "DECODE" => return Ok(extras.len().to_string()),
        "AT" => parts(extras, intent),
        "GETTERS" => return Ok(getters(extras, text("key"))),
        "KEEP" => KEPT.replace(extras.clone()),
        "RECALL" => KEPT.with_borrow(|kept| parts(kept, intent)),
        "RELAY" => return relay(intent, delivery),
        "AMEND" => {
            let mut amended = delivery.result().extras;
            amended.remove(text("remove"));
            amended.insert("amended", Value::Null);
            amended
        }
        "FIND" => extras_of(peek(filter(intent)?)?),
        "WATCH" => extras_of(Registration::new("Watcher", filter(intent)?).exported().register(|_| {})?),
        "PROCESS" => {
            std::thread::sleep(Duration::from_millis(intent.int("ms").unwrap_or(0) as u64));
            return Ok(format!("{:?} {}", process_name(), instance()));
        }
        "NEST" => {
            let nest = |inner, _| Value::List(vec![inner]);
            let nested = (0..intent.int("depth").unwrap_or(0)).fold(Value::Null, nest);
            send(Intent::new("NESTED").extra("nested", nested))?;
            return Ok("sent".into());
        }
        _ => return Ok(hand_over(text("json"))),
    };
    delivery.edit_result(|result| result.extras = found)?;
    Ok(String::new())
}

/// What is at each of the order's `paths`.
fn parts(extras: &Extras, order: &Intent) -> Extras {
    let paths = order.extras().texts("paths").unwrap_or_default();
    paths.iter().filter_map(|path| Some((path, extras.at(path)?.clone()))).collect()
}

fn getters(extras: &Extras, key: &str) -> String {
    format!("{:?} {:?} {:?} {:?}", extras.text(key), extras.int(key), extras.float(key), extras.floats(key))
}

fn extras_of(sticky: Option<Intent>) -> Extras {
    sticky.map(|sticky| sticky.extras().clone()).unwrap_or_default()
}

/// `tests` lists paths with their values.
fn filter(order: &Intent) -> Result<Filter, Box<dyn Error>> {
    let tests: Vec<(String, Value)> = order.extras().read("tests")?;
    let filter = Filter::new(order.text("action").unwrap_or_default());
    Ok(tests.into_iter().fold(filter, |filter, (path, wanted)| filter.extra(&path, wanted)))
}

/// Sends `inner` on, with `initial` as its result. The outcome is first read when its own call is long over.
fn relay(order: &Intent, delivery: &mut Delivery) -> Reply {
    let inner = Intent::new(order.text("action").unwrap_or_default()).with_extras(order.extras().read("inner")?);
    let mut initial = BroadcastResult::new(0);
    initial.extras = order.extras().json("initial")?;
    let mut pending = delivery.go_async()?;
    send_ordered(Broadcast::new(inner).initial(initial), move |mut outcome| {
        let finish = move || {
            outcome.extras.insert("asked", pending.intent().extras().get("inner").cloned().expect("the order"));
            pending.set_result(outcome).expect("room for the outcome");
            pending.finish();
        };
        after(Duration::from_millis(1), finish).expect("a timer");
    })?;
    Ok(String::new())
}

/// What the host says to this text as further extras, and as tests on extras.
fn hand_over(json: &str) -> String {
    use raw::wasmcast::receiver::{structured, types};

    let intent = types::Intent {
        action: "RAW".into(),
        data: None,
        mime_type: None,
        categories: Vec::new(),
        package_name: None,
        component: None,
        extras: Vec::new(),
        flags: types::IntentFlags::empty(),
    };
    let broadcast = types::Broadcast {
        intent,
        users: types::Users::Same,
        sticky: false,
        required_permissions: Vec::new(),
        excluded_permissions: Vec::new(),
        excluded_packages: Vec::new(),
    };
    let filter = types::Filter {
        priority: 0,
        actions: vec!["RAW".into()],
        categories: Vec::new(),
        schemes: Vec::new(),
        authorities: Vec::new(),
        paths: Vec::new(),
        ssps: Vec::new(),
        mime_types: Vec::new(),
    };
    let answers = [structured::send(&broadcast, json), structured::peek(&filter, json).map(drop)];
    let word = |answer: Result<(), _>| answer.map_or_else(|refusal| format!("{refusal:?}"), |()| "ok".into());
    answers.map(word).join(" ").replace("Refusal::", "")
}
