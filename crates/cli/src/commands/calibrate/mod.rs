//! `calibrate`: searches for the setting, or the channels of each cell, that just meet the targets.

mod bench;
mod each_cell;
mod knob;
mod one_setting;
mod tried;

use crate::failure::Result;
use crate::parameters::Parameters;
use crate::parameters::key;
use bench::Bench;

pub fn calibrate(parameters: &Parameters) -> Result<()> {
    let bench = Bench::new(parameters)?;
    if parameters.is_on(key::EACH_CELL) {
        each_cell::size(&bench)
    } else {
        one_setting::search(&bench)
    }
}
