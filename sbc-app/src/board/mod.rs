//! What Linux tells of the board: cores, caches, memory, disk and sensors. Every file read here may be missing.

mod cores;
mod cpu_list;
mod describe;
mod led;
mod sensors;
mod system;

pub use cores::Board;
pub use cpu_list::CpuList;
pub use describe::describe;
pub use led::Led;
pub use sensors::{Reading, Sensors};
pub use system::{boot_time, free_disk, usable_memory};
