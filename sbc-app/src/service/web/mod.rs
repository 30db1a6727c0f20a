//! The status page: what it tells, how it is drawn, and its server.

mod dashboard;
mod html;
mod latest;
mod overview;
mod page;
mod plots;
mod server;

pub use dashboard::Dashboard;
pub use latest::Latest;
pub use overview::{Outlook, Overview};
pub use page::page;
