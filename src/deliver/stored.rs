//! A parcel as the queue stores it. Stored bytes must stay readable, so this format only ever grows.
//!
//! Format 1 is the byte 1 and then fields, each a 32-bit big-endian length and its bytes: the
//! identity, the method, the target, the body, and a name and a value for each header.

use bytes::{Buf, BufMut, Bytes};
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderName, HeaderValue, Method};

use super::Parcel;

const FORMAT: u8 = 1;

impl Parcel {
    /// `None` for a body of 4 GiB or more.
    pub fn to_stored(&self) -> Option<Bytes> {
        let fixed: [&[u8]; 4] = [
            &self.identity,
            self.method.as_str().as_bytes(),
            self.target.as_str().as_bytes(),
            &self.body,
        ];
        let headers =
            self.headers.iter().flat_map(|(name, value)| [name.as_ref(), value.as_bytes()]);
        let mut stored = Vec::with_capacity(self.body.len() + 1024);
        stored.put_u8(FORMAT);
        for field in fixed.into_iter().chain(headers) {
            stored.put_u32(field.len().try_into().ok()?);
            stored.put_slice(field);
        }
        Some(stored.into())
    }

    /// Only for bytes that [`Self::to_stored`] made, and so of a request that was verified.
    pub fn from_stored(mut stored: Bytes) -> Option<Self> {
        stored.try_get_u8().ok().filter(|it| *it == FORMAT)?;
        let identity = field(&mut stored)?.as_ref().try_into().ok()?;
        let method = Method::from_bytes(&field(&mut stored)?).ok()?;
        let target = PathAndQuery::from_maybe_shared(field(&mut stored)?).ok()?;
        let body = field(&mut stored)?;
        let mut headers = HeaderMap::new();
        while stored.has_remaining() {
            let name = HeaderName::from_bytes(&field(&mut stored)?).ok()?;
            headers
                .try_append(name, HeaderValue::from_maybe_shared(field(&mut stored)?).ok()?)
                .ok()?;
        }
        Some(Self { method, target, headers, body, identity })
    }

    pub fn mark_attempt(&mut self, attempt: u32, is_late: bool) {
        self.headers.insert(HeaderName::from_static("hookproof-attempt"), attempt.into());
        if is_late {
            self.headers.insert(
                HeaderName::from_static("hookproof-late"),
                HeaderValue::from_static("true"),
            );
        }
    }
}

fn field(stored: &mut Bytes) -> Option<Bytes> {
    let length = usize::try_from(stored.try_get_u32().ok()?).ok()?;
    (length <= stored.len()).then(|| stored.split_to(length))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_1_reads_and_writes_the_same_bytes() {
        let stored = b"\x01\0\0\0\x100123456789abcdef\0\0\0\x04POST\0\0\0\x04/a?b\0\0\0\x02\xff\0\0\0\0\x01x\0\0\0\x011\0\0\0\x01x\0\0\0\x012";
        let parcel = Parcel::from_stored(Bytes::from_static(stored)).unwrap();
        assert_eq!(
            (parcel.target.as_str(), parcel.body.as_ref(), parcel.headers.len()),
            ("/a?b", &b"\xff\0"[..], 2)
        );
        assert_eq!(parcel.to_stored().unwrap(), &stored[..]);
        assert!(Parcel::from_stored(Bytes::from_static(&stored[..stored.len() - 1])).is_none());
    }
}
