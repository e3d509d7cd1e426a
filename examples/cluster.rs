//! A model with output, on the ranks of an MPI job:
//!
//! ```sh
//! cargo build --release --features mpi --example cluster
//! mpirun -np 2 target/release/examples/cluster
//! ```
//!
//! Parcels hop between depots, and every depot reports its hundredth.

use straggler::{Cluster, Context, Error, Journal, Model, Resumable, Simulation};

struct Depots {
    count: usize,
}

impl Model for Depots {
    /// The parcels handled.
    type State = u64;
    /// Where a parcel started.
    type Event = usize;
    type Output = String;

    fn lp_count(&self) -> usize {
        self.count
    }

    fn init(&self, cx: &mut Context<Self>) -> u64 {
        cx.schedule(cx.exponential(1.0), cx.lp());
        0
    }

    fn handle(&self, handled: &mut Journal<u64>, &origin: &usize, cx: &mut Context<Self>) {
        **handled += 1;
        if **handled == 100 {
            cx.emit(format!("{:.3}: depot {} has a parcel from {origin}", cx.now(), cx.lp()));
        }
        cx.send(cx.uniform(0..self.count), cx.exponential(1.0), origin);
    }
}

impl Resumable for Depots {
    fn identity(&self) -> String {
        format!("{} depots", self.count)
    }
}

fn main() -> Result<(), Error> {
    let cluster = Cluster::join()?;
    let mut simulation = Simulation::builder(Depots { count: 1000 }).cluster(&cluster).build()?;

    // Every rank makes the same calls. Only rank 0's sink is ever called.
    let print = |line| {
        println!("{line}");
        Ok(())
    };
    simulation.runner().until(200.0).sink(print).run()?;
    let busiest = simulation.reduce(|_, handled| *handled, 0, u64::max)?;
    if cluster.rank() == 0 {
        println!("the busiest depot handled {busiest}");
    }
    Ok(())
}
