//! Writes every net's changes as a value change dump, which GTKWave and Surfer open.

use std::fs::File;
use std::io::{self, BufWriter};

use vcd::{IdCode, SimulationCommand, TimescaleUnit, Writer};

use crate::netlist::Netlist;

pub struct Waves {
    writer: Writer<BufWriter<File>>,
    /// By LP.
    codes: Vec<IdCode>,
    tick: u64,
}

impl Waves {
    pub fn new(file: File, netlist: &Netlist) -> io::Result<Self> {
        let mut writer = Writer::new(BufWriter::new(file));
        writer.timescale(1, TimescaleUnit::NS)?;
        writer.add_module("bench")?;
        writer.add_module("circuit")?;
        let codes = netlist.nets.iter().map(|net| writer.add_wire(1, &net.name));
        let mut codes = codes.collect::<io::Result<Vec<_>>>()?;
        writer.upscope()?;
        codes.push(writer.add_wire(1, "clock")?);
        writer.upscope()?;
        writer.enddefinitions()?;
        writer.timestamp(0)?;
        writer.begin(SimulationCommand::Dumpvars)?;
        codes.iter().try_for_each(|&code| writer.change_scalar(code, false))?;
        writer.end()?;
        Ok(Self { writer, codes, tick: 0 })
    }

    pub fn change(&mut self, tick: u64, lp: usize, level: bool) -> io::Result<()> {
        if std::mem::replace(&mut self.tick, tick) != tick {
            self.writer.timestamp(tick)?;
        }
        self.writer.change_scalar(self.codes[lp], level)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.writer.flush()
    }
}
