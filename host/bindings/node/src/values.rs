//! Between JavaScript's values and the host's.

use napi::bindgen_prelude::{
    Array, BigInt, FromNapiValue, JsObjectValue, Null, Object, ToNapiValue, Uint8Array, Unknown,
};
use napi::{Env, JsValue, Property, ValueType, sys};
use wasmcast::embed::{DEEPEST, Kind, Problem};
use wasmcast::{Extras, Value};

/// The keys below these are a user's own: the names of extras, and actions.
const VERBATIM: [&str; 2] = ["extras", "totals"];
const LARGEST_EXACT: i64 = (1 << 53) - 1;

/// A value that cannot be converted. Its path grows on the way out, so that a good value pays nothing for it.
enum Flaw {
    At(String, String),
    TooDeep,
}

impl Flaw {
    fn here(problem: impl Into<String>) -> Self {
        Self::At(String::new(), problem.into())
    }

    fn under(self, key: impl std::fmt::Debug) -> Self {
        if let Self::At(path, problem) = self { Self::At(format!("[{key:?}]{path}"), problem) } else { self }
    }
}

impl From<napi::Error> for Flaw {
    fn from(error: napi::Error) -> Self {
        Self::here(format!("cannot be read: {}", error.reason))
    }
}

/// `undefined` is no extras. `what` names them in an error.
pub fn extras_in(map: Unknown, what: &str) -> Result<Extras, Problem> {
    let problem = match value_in(map, 0) {
        Ok(Value::Null) => return Ok(Extras::new()),
        Ok(Value::Map(extras)) => return Ok(extras),
        Ok(_) => format!("{what} must be a plain object"),
        Err(Flaw::At(path, problem)) => format!("{what}{path} {problem}"),
        Err(Flaw::TooDeep) => format!("{what} nest too deeply, or contain themselves"),
    };
    Err(Problem::new(Kind::Invalid, problem))
}

fn unusable() -> Flaw {
    Flaw::here("must be null, text, a number, a boolean, a Uint8Array, an array or a plain object")
}

fn value_in(value: Unknown, depth: usize) -> Result<Value, Flaw> {
    Ok(match value.get_type()? {
        ValueType::Undefined | ValueType::Null => Value::Null,
        ValueType::String => Value::Text(String::from_unknown(value)?),
        ValueType::Boolean => Value::Bool(bool::from_unknown(value)?),
        ValueType::Number => match f64::from_unknown(value)? {
            whole if whole.fract() == 0.0 && whole.abs() <= LARGEST_EXACT as f64 => Value::Int(whole as i64),
            other => Value::Float(other),
        },
        ValueType::BigInt => {
            let number = BigInt::from_unknown(value)?;
            match (number.get_i64(), number.get_u64()) {
                ((signed, true), _) => Value::Int(signed),
                (_, (false, unsigned, true)) => unsigned.into(),
                _ => return Err(Flaw::here("is an integer that does not fit in 64 bits")),
            }
        }
        ValueType::Object if depth > DEEPEST => return Err(Flaw::TooDeep),
        ValueType::Object => object_in(value, depth + 1)?,
        _ => return Err(unusable()),
    })
}

fn object_in(value: Unknown, depth: usize) -> Result<Value, Flaw> {
    if value.is_typedarray()? {
        return Ok(Value::Bytes(<&[u8]>::from_unknown(value).map_err(|_| unusable())?.to_vec()));
    }
    let object = Object::from_unknown(value)?;
    if value.is_array()? {
        let item = |index| value_in(object.get_element(index)?, depth).map_err(|flaw| flaw.under(index));
        return Ok((0..object.get_array_length()?).map(item).collect::<Result<Vec<_>, _>>()?.into());
    }
    // A Date or a Map has no keys, and would pass for an empty object.
    let prototype = object.get_prototype()?;
    let is_null = |value: Unknown| value.get_type().is_ok_and(|kind| kind == ValueType::Null);
    if !is_null(prototype) && !is_null(Object::from_unknown(prototype)?.get_prototype()?) {
        return Err(unusable());
    }
    let mut entries = Vec::new();
    for key in Object::keys(&object)? {
        // As in JSON, a key whose value is undefined is left out.
        if let Some(item) = object.get::<Unknown>(&key)? {
            let item = value_in(item, depth).map_err(|flaw| flaw.under(&key))?;
            entries.push((key, item));
        }
    }
    Ok(Value::Map(entries.into_iter().collect()))
}

/// The host's own keys become camel case, and a user's keys stay as they are.
pub struct Plain(pub Value);

impl ToNapiValue for Plain {
    unsafe fn to_napi_value(env: sys::napi_env, plain: Self) -> napi::Result<sys::napi_value> {
        Ok(value_out(&Env::from_raw(env), &plain.0, false)?.raw())
    }
}

fn integer_out<'env>(env: &'env Env, number: i64) -> napi::Result<Unknown<'env>> {
    match (-LARGEST_EXACT..=LARGEST_EXACT).contains(&number) {
        true => number.into_unknown(env),
        false => BigInt::from(number).into_unknown(env),
    }
}

fn list_out<'env, T>(
    env: &'env Env,
    items: &[T],
    convert: impl Fn(&T) -> napi::Result<Unknown<'env>>,
) -> napi::Result<Unknown<'env>> {
    Array::from_vec(env, items.iter().map(convert).collect::<napi::Result<_>>()?)?.into_unknown(env)
}

fn camel_case(key: &str) -> String {
    let mut words = key.split('_');
    let first = words.next().unwrap_or_default().to_owned();
    words.fold(first, |mut name, word| {
        let mut letters = word.chars();
        name.extend(letters.next().map(|letter| letter.to_ascii_uppercase()));
        name + letters.as_str()
    })
}

fn map_out<'env>(env: &'env Env, map: &Extras, is_verbatim: bool) -> napi::Result<Unknown<'env>> {
    let mut object = Object::new(env)?;
    for (key, item) in map.iter() {
        let item = value_out(env, item, is_verbatim || VERBATIM.contains(&key))?;
        match key {
            // An assignment would set the prototype.
            "__proto__" => object.define_properties(&[Property::new().with_utf8_name(key)?.with_value(&item)])?,
            _ if !is_verbatim && key.contains('_') => object.set(camel_case(key), item)?,
            _ => object.set(key, item)?,
        }
    }
    Ok(object.to_unknown())
}

fn value_out<'env>(env: &'env Env, value: &Value, is_verbatim: bool) -> napi::Result<Unknown<'env>> {
    match value {
        Value::Text(text) => text.as_str().into_unknown(env),
        Value::Int(number) => integer_out(env, *number),
        Value::UInt(number) => BigInt::from(*number).into_unknown(env),
        Value::Float(number) => (*number).into_unknown(env),
        Value::Bool(truth) => (*truth).into_unknown(env),
        Value::Bytes(bytes) => Uint8Array::new(bytes.clone()).into_unknown(env),
        Value::TextList(items) => list_out(env, items, |text| text.as_str().into_unknown(env)),
        Value::IntList(items) => list_out(env, items, |number| integer_out(env, *number)),
        Value::FloatList(items) => list_out(env, items, |number| (*number).into_unknown(env)),
        Value::List(items) => list_out(env, items, |item| value_out(env, item, is_verbatim)),
        Value::Map(map) => map_out(env, map, is_verbatim),
        Value::Null => Null.into_unknown(env),
        other => Err(napi::Error::from_reason(format!("this package is too old for the value {other:?}"))),
    }
}
