//! A packet as JSON.

use gass_actix::packet::{Decoded, Frame, Value};
use serde_json::{Map, Value as Json, json};

use super::column::Column;

/// The frame and its layers, or just the columns if there are any.
pub(super) fn packet(
    frame: &Frame<'_>,
    decoded: Option<&Decoded<'_>>,
    columns: &[(String, Column)],
) -> String {
    let cell = |column: &Column| cell(column, frame, decoded);
    if !columns.is_empty() {
        return Json::from_iter(columns.iter().map(|(name, column)| (name.clone(), cell(column))))
            .to_string();
    }
    let mut about = json!({
        "number": frame.number,
        "len": frame.length,
        "cap_len": frame.bytes.len(),
        "time_epoch": cell(&Column::Time),
        "protocols": cell(&Column::Layers),
    });
    let (mut object, mut fault) =
        (Map::from_iter([("frame".into(), Json::Null)]), decoded.and_then(Decoded::fault));
    let mut data = frame.bytes;
    for layer in decoded.iter().flat_map(|decoded| decoded.layers()) {
        let mut fields = json!({});
        for (name, value) in layer.fields() {
            match value {
                Ok(value) => fields[name] = json_of(&value),
                Err(damage) => fault = fault.or(Some(damage)),
            }
        }
        match object.entry(layer.name()).or_insert(Json::Null) {
            empty @ Json::Null => *empty = fields,
            Json::Array(earlier) => earlier.push(fields),
            first => *first = json!([first.take(), fields]),
        }
        data = layer.payload();
    }
    about["data"] = Value::Bytes(data.into()).to_string().into();
    about["fault"] = fault.map(|fault| fault.to_string()).into();
    object["frame"] = about;
    Json::Object(object).to_string()
}

fn cell(column: &Column, frame: &Frame<'_>, decoded: Option<&Decoded<'_>>) -> Json {
    let mut text = String::new();
    match column {
        Column::Number => frame.number.into(),
        Column::Length => frame.length.into(),
        Column::Captured => frame.bytes.len().into(),
        Column::Layers => {
            decoded.iter().flat_map(|it| it.layers()).map(|layer| layer.name()).collect()
        }
        // As text, because a double would lose the nanoseconds.
        Column::Time => {
            column.write(frame, decoded, &mut text);
            frame.time.map(|_| text).into()
        }
        Column::Field(selector) => {
            match &decoded.map(|it| it.values(selector)).unwrap_or_default()[..] {
                [] => Json::Null,
                [only] => json_of(only),
                several => several.iter().map(json_of).collect(),
            }
        }
    }
}

/// A keyword is written as its number, so the output stays the same if a mapper later names that
/// value.
fn json_of(value: &Value) -> Json {
    match (value, value.as_integer()) {
        (Value::None, _) => Json::Null,
        // JSON has no NaN and no infinity, so those are text.
        (Value::Float(number), _) if number.to_f64().is_finite() => number.to_f64().into(),
        (Value::Flags(named), _) => named.flags().collect(),
        (Value::Array(values), _) => values.iter().map(json_of).collect(),
        (Value::Record(fields), _) => {
            fields.iter().map(|(name, value)| (&**name, json_of(value))).collect()
        }
        (_, Some(number)) => serde_json::Number::from_i128(number).into(),
        (_, None) => value.to_string().into(),
    }
}
