//! What every long computation shares: one driver, its checkpoints, and the transform that it runs on.

mod checkpoint;
mod claim;
mod driver;
mod observer;
mod record;
mod session;
mod settings;
mod speed;
mod transform;

pub use checkpoint::Checkpoint;
pub use claim::{Claim, Taken};
pub use driver::{Job, Step};
pub use observer::{Advice, Console, Observer, Progress, Status};
pub use record::record;
pub use session::Session;
pub use settings::Settings;
pub use transform::Transform;
