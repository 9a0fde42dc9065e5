//! Gets keys from where they are kept: variables, files, PEM, JWKS and discovery.

mod fetch;
mod jwks;
mod material;
mod remote;
mod source;
mod text;

pub use fetch::{Fetcher, secure_url};
pub use material::{private_key, public_keys};
pub use remote::RemoteKeys;
pub use source::Source;
pub use text::read_text;
