//! Walks a JSON document to one field, and skips all else.

use std::cell::Cell;
use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::{Lookalikes, Unreadable};
use crate::scheme::without_byte_order_mark;

/// Reads no further than the field.
pub fn find_first<'j>(json: &'j [u8], steps: &[String]) -> Option<&'j str> {
    let first = Cell::new(None);
    let descent = Descent {
        steps,
        lookalikes: Lookalikes::Ignore,
        repeated: &Cell::new(false),
        stop_with: Some(&first),
    };
    let _ = descent.deserialize(&mut serde_json::Deserializer::from_slice(json));
    first.get()
}

/// Reads the whole document.
pub fn find<'j>(
    json: &'j [u8],
    steps: &[String],
    lookalikes: Lookalikes,
) -> Result<Option<&'j str>, Unreadable> {
    let json = without_byte_order_mark(json);
    let repeated = Cell::new(false);
    let mut parser = serde_json::Deserializer::from_slice(json);
    let found = Descent { steps, lookalikes, repeated: &repeated, stop_with: None }
        .deserialize(&mut parser);
    match found.and_then(|found| parser.end().map(|()| found)) {
        Ok(found) => Ok(found),
        Err(_) if repeated.get() => Err(Unreadable::Repeated),
        Err(_) => Err(Unreadable::NotJson),
    }
}

/// Follows `steps` and skips everything else, which serde_json does without recursion.
#[derive(Clone, Copy)]
struct Descent<'a, 'j> {
    steps: &'a [String],
    lookalikes: Lookalikes,
    repeated: &'a Cell<bool>,
    /// Gets the first match. An error then ends the parse, as serde has no other way to.
    stop_with: Option<&'a Cell<Option<&'j str>>>,
}

impl<'j> DeserializeSeed<'j> for Descent<'_, 'j> {
    type Value = Option<&'j str>;

    fn deserialize<D: Deserializer<'j>>(self, parser: D) -> Result<Self::Value, D::Error> {
        match self.steps.split_first() {
            None => {
                let raw: &RawValue = serde::Deserialize::deserialize(parser)?;
                let Some(first) = self.stop_with else { return Ok(Some(raw.get())) };
                first.set(Some(raw.get()));
                Err(de::Error::custom(""))
            }
            Some((step, steps)) => {
                parser.deserialize_any(Step { step, inner: Self { steps, ..self } })
            }
        }
    }
}

struct Step<'a, 'j> {
    step: &'a str,
    inner: Descent<'a, 'j>,
}

macro_rules! scalars_have_no_fields {
    ($($visit:ident($($scalar:ty)?)),*) => {$(
        fn $visit<E>(self $(, _: $scalar)?) -> Result<Self::Value, E> {
            Ok(None)
        }
    )*};
}

impl<'j> Visitor<'j> for Step<'_, 'j> {
    type Value = Option<&'j str>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any JSON value")
    }

    fn visit_map<A: MapAccess<'j>>(self, mut object: A) -> Result<Self::Value, A::Error> {
        let mut found = None;
        while let Some(likeness) = object.next_key_seed(KeyLike(self.step))? {
            match likeness {
                Likeness::Same if found.is_none() => {
                    found = Some(object.next_value_seed(self.inner)?)
                }
                Likeness::Other => drop(object.next_value::<IgnoredAny>()?),
                Likeness::OtherCase if self.inner.lookalikes == Lookalikes::Ignore => {
                    object.next_value::<IgnoredAny>()?;
                }
                Likeness::Same | Likeness::OtherCase => {
                    self.inner.repeated.set(true);
                    return Err(de::Error::custom("repeated key"));
                }
            }
        }
        Ok(found.flatten())
    }

    fn visit_seq<A: SeqAccess<'j>>(self, mut array: A) -> Result<Self::Value, A::Error> {
        let wanted = self.step.parse::<usize>().ok();
        let mut found = None;
        for index in 0.. {
            let more = match wanted == Some(index) {
                true => array.next_element_seed(self.inner)?.map(|it| found = it).is_some(),
                false => array.next_element::<IgnoredAny>()?.is_some(),
            };
            if !more {
                break;
            }
        }
        Ok(found)
    }

    scalars_have_no_fields!(
        visit_unit(),
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_f64(f64),
        visit_str(&str)
    );
}

enum Likeness {
    Same,
    OtherCase,
    Other,
}

/// Compares an object's key with a wanted one, without allocating.
struct KeyLike<'a>(&'a str);

impl<'j> DeserializeSeed<'j> for KeyLike<'_> {
    type Value = Likeness;

    fn deserialize<D: Deserializer<'j>>(self, parser: D) -> Result<Likeness, D::Error> {
        parser.deserialize_bytes(self)
    }
}

impl Visitor<'_> for KeyLike<'_> {
    type Value = Likeness;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_bytes<E>(self, key: &[u8]) -> Result<Likeness, E> {
        // Unicode folds `ſ` to `s` and the Kelvin sign to `k`, and so does Go's decoder.
        let fold = |text: &str| text.to_lowercase().to_uppercase();
        Ok(if key == self.0.as_bytes() {
            Likeness::Same
        } else if key.eq_ignore_ascii_case(self.0.as_bytes())
            || !key.is_ascii() && fold(&String::from_utf8_lossy(key)) == fold(self.0)
        {
            Likeness::OtherCase
        } else {
            Likeness::Other
        })
    }
}
