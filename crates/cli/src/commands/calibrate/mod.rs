//! `calibrate`: searches for the setting, or the channels of each cell, that just meet the targets.

mod bench;
mod changes;
mod each_cell;
mod knob;
mod one_setting;
mod tried;

use crate::failure::Result;
use crate::parameters::Parameters;
use crate::parameters::key;
use bench::Bench;

pub fn calibrate(parameters: &Parameters) -> Result<()> {
    let is_each_cell = parameters.is_on(key::EACH_CELL) || parameters.is_on(key::TRANSCEIVERS);
    let bench = Bench::new(&if is_each_cell {
        parameters.with(key::EACH_CELL, true)?
    } else {
        parameters.clone()
    })?;
    if is_each_cell { each_cell::size(&bench) } else { one_setting::search(&bench) }
}
