//! Takes verified requests to the application.

mod connection;
mod headers;
mod ordering;
mod parcel;
pub mod retry;
mod seal;
mod stored;
mod upstream;
mod wire;

pub use connection::Endpoint;
pub use headers::poses_as_ours;
pub use ordering::Turn;
pub use parcel::{Hop, Label, Parcel, is_json_posing_as_form};
pub use seal::Seal;
pub use upstream::{Failure, Upstream};
