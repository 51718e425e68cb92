//! Converts between JavaScript values and the host's values. `lib/encode.js` and `lib/decode.js` do the other half.

use napi::bindgen_prelude::{Array, BigInt, FromNapiValue, JsObjectValue, Null, Object};
use napi::bindgen_prelude::{ToNapiValue, Uint8Array, Unknown};
use napi::{Env, Error, JsValue, Property, Result, ValueType, sys};
use wasmcast::{Extras, Value};

const MAX_SAFE_INTEGER: i64 = (1 << 53) - 1;

/// A map that `lib/encode.js` has checked and encoded. `undefined` counts as empty.
pub struct Encoded(pub Extras);

impl FromNapiValue for Encoded {
    unsafe fn from_napi_value(env: sys::napi_env, raw: sys::napi_value) -> Result<Self> {
        // SAFETY: the caller guarantees that `raw` is a live value of `env`.
        match value_from_js(unsafe { Unknown::from_napi_value(env, raw) }?)? {
            Value::Null => Ok(Self(Extras::new())),
            Value::Map(map) => Ok(Self(map)),
            _ => Err(Error::from_reason("expected an encoded map")),
        }
    }
}

fn value_from_js(value: Unknown) -> Result<Value> {
    Ok(match value.get_type()? {
        ValueType::Undefined | ValueType::Null => Value::Null,
        ValueType::String => Value::Text(String::from_unknown(value)?),
        ValueType::Boolean => Value::Bool(bool::from_unknown(value)?),
        ValueType::Number => match f64::from_unknown(value)? {
            whole if whole.fract() == 0.0 && whole.abs() <= MAX_SAFE_INTEGER as f64 => Value::Int(whole as i64),
            other => Value::Float(other),
        },
        ValueType::BigInt => {
            let number = BigInt::from_unknown(value)?;
            match number.get_i64() {
                (signed, true) => Value::Int(signed),
                _ => number.get_u64().1.into(),
            }
        }
        _ if value.is_typedarray()? => Value::Bytes(<&[u8]>::from_unknown(value)?.to_vec()),
        _ => collection_from_js(Object::from_unknown(value)?)?,
    })
}

/// Reads `[false, ...items]` as a list, and `[true, key, value, ...]` as a map.
fn collection_from_js(array: Object) -> Result<Value> {
    let indices = 1..array.get_array_length()?;
    let item = |index| value_from_js(array.get_element(index)?);
    if array.get_element::<bool>(0)? {
        let entry = |index| Ok((array.get_element::<String>(index)?, item(index + 1)?));
        Ok(Value::Map(indices.step_by(2).map(entry).collect::<Result<_>>()?))
    } else {
        Ok(indices.map(item).collect::<Result<Vec<_>>>()?.into())
    }
}

/// A value to return to JavaScript.
pub struct ToJs(pub Value);

impl ToNapiValue for ToJs {
    unsafe fn to_napi_value(env: sys::napi_env, plain: Self) -> Result<sys::napi_value> {
        Ok(value_to_js(&Env::from_raw(env), &plain.0)?.raw())
    }
}

fn integer_to_js<'env>(env: &'env Env, number: i64) -> Result<Unknown<'env>> {
    match (-MAX_SAFE_INTEGER..=MAX_SAFE_INTEGER).contains(&number) {
        true => number.into_unknown(env),
        false => BigInt::from(number).into_unknown(env),
    }
}

fn list_to_js<'env, T>(
    env: &'env Env,
    items: &[T],
    convert: impl Fn(&T) -> Result<Unknown<'env>>,
) -> Result<Unknown<'env>> {
    Array::from_vec(env, items.iter().map(convert).collect::<Result<_>>()?)?.into_unknown(env)
}

fn map_to_js<'env>(env: &'env Env, map: &Extras) -> Result<Unknown<'env>> {
    let mut object = Object::new(env)?;
    for (key, item) in map.iter() {
        let item = value_to_js(env, item)?;
        match key {
            // An assignment would set the prototype.
            "__proto__" => object.define_properties(&[Property::new().with_utf8_name(key)?.with_value(&item)])?,
            _ => object.set(key, item)?,
        }
    }
    Ok(object.to_unknown())
}

fn value_to_js<'env>(env: &'env Env, value: &Value) -> Result<Unknown<'env>> {
    match value {
        Value::Text(text) => text.as_str().into_unknown(env),
        Value::Int(number) => integer_to_js(env, *number),
        Value::UInt(number) => BigInt::from(*number).into_unknown(env),
        Value::Float(number) => (*number).into_unknown(env),
        Value::Bool(boolean) => (*boolean).into_unknown(env),
        Value::Bytes(bytes) => Uint8Array::new(bytes.clone()).into_unknown(env),
        Value::TextList(items) => list_to_js(env, items, |text| text.as_str().into_unknown(env)),
        Value::IntList(items) => list_to_js(env, items, |number| integer_to_js(env, *number)),
        Value::FloatList(items) => list_to_js(env, items, |number| (*number).into_unknown(env)),
        Value::List(items) => list_to_js(env, items, |item| value_to_js(env, item)),
        Value::Map(map) => map_to_js(env, map),
        Value::Null => Null.into_unknown(env),
        other => Err(Error::from_reason(format!("cannot convert the value {other:?}; upgrade the wasmcast package"))),
    }
}
