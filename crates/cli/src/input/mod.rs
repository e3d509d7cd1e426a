//! Reads the files that users type or save.

pub mod cell_table;
mod columns;
pub mod dates;
pub mod fabric;
pub mod headings;
pub mod neighbour_list;
mod numerals;
pub mod queueing;
pub mod scenario;
mod sheet;
mod text;
pub mod transceivers;
mod words;
mod workbook;
