//! A congestion control of your own, tried against DCTCP on an incast. It goes by delay, as Swift does: the window grows by a
//! packet each round trip while that is under a target, and otherwise shrinks by how far it is over.

use straggler::models::fabric::{
    Ack, CongestionControl, Dctcp, Fabric, Loss, Path, Pattern, Topology, Traffic,
};
use straggler::{Error, Simulation};

#[derive(Clone, Debug)]
struct ByDelay {
    /// The queueing delay that it aims for, in seconds.
    allowance: f64,
}

#[derive(Clone, Debug, PartialEq)]
struct Window {
    bytes: f64,
    packet: f64,
    target: f64,
    last_cut: f64,
}

impl CongestionControl for ByDelay {
    type State = Window;

    fn start(&self, path: &Path) -> Window {
        let (packet, target) = (path.payload.into(), path.round_trip + self.allowance);
        Window { bytes: path.full_window(), packet, target, last_cut: path.now }
    }

    fn window(&self, window: &Window) -> f64 {
        window.bytes
    }

    fn on_ack(&self, window: &mut Window, ack: &Ack) {
        let delay = ack.now - ack.sent;
        if delay < window.target {
            window.bytes += window.packet * f64::from(ack.bytes) / window.bytes;
        } else if ack.sent >= window.last_cut {
            let factor = (1.0 - 0.8 * (delay - window.target) / delay).max(0.5);
            (window.bytes, window.last_cut) = ((window.bytes * factor).max(window.packet), ack.now);
        }
    }

    fn on_loss(&self, window: &mut Window, loss: &Loss) {
        (window.bytes, window.last_cut) = ((window.bytes / 2.0).max(window.packet), loss.now);
    }
}

/// The time that 15 hosts take to send 10 MB each to one, and the mean of the longest queue.
fn incast(control: impl CongestionControl) -> Result<(f64, f64), Error> {
    let topology = Topology::fat_tree(4, 100e9, 1e-6)?;
    let traffic = Traffic::pattern(Pattern::Incast, &topology, 10_000_000)?;
    let network = Fabric::new(topology, traffic, control).build()?;
    let mut simulation = Simulation::new(network.model())?;
    let time = simulation.run()?.time;
    let queues = network.census(&simulation).links.into_iter().map(|it| it.queued_byte_seconds);
    Ok((time, queues.fold(0.0, f64::max) / time))
}

fn main() -> Result<(), Error> {
    let by_delay = incast(ByDelay { allowance: 3e-6 })?;
    for (name, (time, queue)) in [("DCTCP", incast(Dctcp::default())?), ("By delay", by_delay)] {
        println!("{name}: {:.2} ms, with a mean queue of {:.0} kB", time * 1e3, queue / 1e3);
    }
    Ok(())
}

#[test]
fn the_link_stays_full_and_the_queue_follows_the_allowance() -> Result<(), Error> {
    let (short, long) =
        (incast(ByDelay { allowance: 3e-6 })?, incast(ByDelay { allowance: 3e-5 })?);
    assert!(short.0 < 0.0135 && long.1 > 3.0 * short.1, "{short:?} {long:?}");
    Ok(())
}
