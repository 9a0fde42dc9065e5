//! Reads and writes single JSON fields in place, without building a tree.
//!
//! A key that appears twice on the way to a field makes it unreadable: parsers disagree on which
//! one counts, so the application might see another value than we did.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Object keys and array indexes, written with dots between them: `items.0.id`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path(Vec<String>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    NotJson,
    Repeated,
}

/// Whether a key that differs only in letter case counts as a repeat.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lookalikes {
    Ignore,
    /// For fields that are signed while the rest is not. Go and .NET match keys in any case, so
    /// an added `message` would override a signed `Message` there.
    Refuse,
}

impl Path {
    /// `\.` is a dot within a key.
    pub fn parse(text: &str) -> Self {
        let hidden = text.replace("\\.", "\0");
        Self(hidden.split('.').map(|step| step.replace('\0', ".")).collect())
    }

    pub fn starts_with(&self, outer: &Self) -> bool {
        self.0.starts_with(&outer.0)
    }

    pub(super) fn join(&self, index: usize, inner: &Self) -> Self {
        Self([self.0.as_slice(), &[index.to_string()], &inner.0].concat())
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let steps: Vec<_> = self.0.iter().map(|step| step.replace('.', "\\.")).collect();
        f.write_str(&steps.join("."))
    }
}

/// The exact text of the value at `path`. `null` counts as absent.
pub fn pick<'j>(
    json: &'j [u8],
    path: &Path,
    lookalikes: Lookalikes,
) -> Result<Option<&'j str>, Unreadable> {
    Ok(find(json, &path.0, lookalikes)?.filter(|raw| *raw != "null"))
}

/// A string's content, or any other value's exact text.
pub fn text(raw: &str) -> Result<Cow<'_, [u8]>, Unreadable> {
    match raw.strip_prefix('"').and_then(|it| it.strip_suffix('"')) {
        None => Ok(raw.as_bytes().into()),
        Some(plain) if !plain.contains('\\') => Ok(plain.as_bytes().into()),
        Some(_) => serde_json::from_str::<String>(raw)
            .map(|it| it.into_bytes().into())
            .map_err(|_| Unreadable::NotJson),
    }
}

/// The exact text of each element, if `raw` is an array.
pub fn elements(raw: &str) -> Option<Vec<&str>> {
    let elements: Vec<&RawValue> = serde_json::from_str(raw).ok()?;
    Some(elements.into_iter().map(RawValue::get).collect())
}

pub fn quote(text: &[u8]) -> String {
    serde_json::Value::from(String::from_utf8_lossy(text)).to_string()
}

/// `json` with the JSON text `value` at `path`, and every other byte as it was.
pub fn set(json: &[u8], path: &Path, value: &str) -> Option<Vec<u8>> {
    let mut value = value.to_owned();
    for depth in (0..=path.0.len()).rev() {
        let Some(found) = find(json, &path.0[..depth], Lookalikes::Ignore).ok()? else {
            value = format!("{{{}:{value}}}", quote(path.0.get(depth.checked_sub(1)?)?.as_bytes()));
            continue;
        };
        let start = found.as_ptr().addr() - json.as_ptr().addr();
        if depth < path.0.len() {
            // `value` is by now an object of one member, which joins the members that are there.
            let members = found.strip_prefix('{')?;
            let comma = if members.trim_start().starts_with('}') { "" } else { "," };
            value = format!("{}{comma}{members}", value.strip_suffix('}')?);
        }
        return Some([&json[..start], value.as_bytes(), &json[start + found.len()..]].concat());
    }
    None
}

fn find<'j>(
    json: &'j [u8],
    steps: &[String],
    lookalikes: Lookalikes,
) -> Result<Option<&'j str>, Unreadable> {
    let json = json.strip_prefix(BYTE_ORDER_MARK).unwrap_or(json);
    let repeated = Cell::new(false);
    let mut parser = serde_json::Deserializer::from_slice(json);
    let found = Descent { steps, lookalikes, repeated: &repeated }.deserialize(&mut parser);
    match found.and_then(|found| parser.end().map(|()| found)) {
        Ok(found) => Ok(found),
        Err(_) if repeated.get() => Err(Unreadable::Repeated),
        Err(_) => Err(Unreadable::NotJson),
    }
}

/// Follows `steps` and skips everything else, which serde_json does without recursion.
#[derive(Clone, Copy)]
struct Descent<'a> {
    steps: &'a [String],
    lookalikes: Lookalikes,
    repeated: &'a Cell<bool>,
}

impl<'j> DeserializeSeed<'j> for Descent<'_> {
    type Value = Option<&'j str>;

    fn deserialize<D: Deserializer<'j>>(self, parser: D) -> Result<Self::Value, D::Error> {
        match self.steps.split_first() {
            None => serde::Deserialize::deserialize(parser).map(|raw: &RawValue| Some(raw.get())),
            Some((step, steps)) => {
                parser.deserialize_any(Step { step, inner: Self { steps, ..self } })
            }
        }
    }
}

struct Step<'a> {
    step: &'a str,
    inner: Descent<'a>,
}

macro_rules! scalars_have_no_fields {
    ($($visit:ident($($scalar:ty)?)),*) => {$(
        fn $visit<E>(self $(, _: $scalar)?) -> Result<Self::Value, E> {
            Ok(None)
        }
    )*};
}

impl<'j> Visitor<'j> for Step<'_> {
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

#[cfg(test)]
mod tests {
    use super::*;

    fn read<'j>(json: &'j str, path: &str) -> Result<Option<&'j str>, Unreadable> {
        pick(json.as_bytes(), &Path::parse(path), Lookalikes::Ignore)
    }

    #[test]
    fn picks_the_exact_text() {
        let huge = "123456789012345678901234567890e999";
        for (json, path, expected) in [
            (r#"{"a":{"b":"x"}}"#, "a.b", Ok(Some(r#""x""#))),
            (&format!(r#"{{"n":{huge},"id":{huge}}}"#), "id", Ok(Some(huge))),
            (r#"[0,{"id": 1.50 }]"#, "1.id", Ok(Some("1.50"))),
            ("\u{feff}{\"id\":7}\r\n", "id", Ok(Some("7"))),
            (r#"{"\u0069d":7}"#, "id", Ok(Some("7"))),
            (r#"{"a.b":7}"#, r"a\.b", Ok(Some("7"))),
            (r#"{"x":{"id":1},"ID":2}"#, "id", Ok(None)),
            (r#"{"id":null}"#, "id", Ok(None)),
            (r#"{"a":"text"}"#, "a.b", Ok(None)),
            (r#"{"id":1,"id":2}"#, "id", Err(Unreadable::Repeated)),
            (r#"{"id":1,"\u0069d":2}"#, "id", Err(Unreadable::Repeated)),
            (r#"{"a":{"id":1},"a":{}}"#, "a.id", Err(Unreadable::Repeated)),
            ("<id>1</id>", "id", Err(Unreadable::NotJson)),
            ("", "id", Err(Unreadable::NotJson)),
        ] {
            assert_eq!(read(json, path), expected, "{path} in {json}");
        }
    }

    #[test]
    fn deep_nesting_is_skipped_without_recursion() {
        let json = format!(r#"{{"x":{}{},"id":1}}"#, "[".repeat(200_000), "]".repeat(200_000));
        assert_eq!(read(&json, "id"), Ok(Some("1")));
    }

    #[test]
    fn lookalike_keys_can_be_refused() {
        for json in [r#"{"Message":1,"message":2}"#, r#"{"Meſsage":2}"#] {
            let picked = pick(json.as_bytes(), &Path::parse("Message"), Lookalikes::Refuse);
            assert_eq!(picked, Err(Unreadable::Repeated), "{json}");
        }
    }

    #[test]
    fn set_keeps_every_other_byte() {
        for (json, path, expected) in [
            ("{ \"a\": 1 }\r\n", "a", Some("{ \"a\": 9 }\r\n")),
            ("{ \"a\": 1 }", "b.c", Some("{\"b\":{\"c\":9}, \"a\": 1 }")),
            ("[{ }]", "0.a", Some("[{\"a\":9 }]")),
            ("[1]", "a", None),
            ("no", "a", None),
        ] {
            let written = set(json.as_bytes(), &Path::parse(path), "9");
            assert_eq!(written.as_deref(), expected.map(str::as_bytes), "{path} in {json}");
        }
    }
}
