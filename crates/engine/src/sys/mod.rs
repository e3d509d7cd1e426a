//! The machine and the operating system: threads, memory, files, clocks and hints to the processor.

pub(crate) mod hints;
pub(crate) mod memory;
pub(crate) mod metronome;
mod proc_file;
#[cfg(feature = "checkpoint")]
pub(crate) mod replacement;
pub(crate) mod sync;
pub(crate) mod threads;
