//! Other people's formats, pure: bytes and text in, values out.

pub mod assignment;
pub mod outcome;
pub mod proof_file;
pub mod savefile;
