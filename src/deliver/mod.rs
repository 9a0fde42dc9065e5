//! Takes verified requests to the application.

mod connection;
mod headers;
mod parcel;
mod seal;
mod upstream;

pub use connection::Endpoint;
pub use parcel::{Hop, Label, Parcel};
pub use seal::Seal;
pub use upstream::{Failure, Upstream};
