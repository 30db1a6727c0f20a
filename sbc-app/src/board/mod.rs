//! What Linux tells of the board: cores, caches, memory, disk and sensors; and its threads.
//!
//! Every file read here may be missing.

pub mod allocator;
pub mod cores;
mod cpu_list;
mod led;
mod sensors;
pub mod system;
mod team;

pub use cores::Board;
pub use cpu_list::CpuList;
pub use led::Led;
pub use sensors::{Reading, Sensors};
pub use system::{boot_time, free_disk, usable_memory};
pub use team::Team;
