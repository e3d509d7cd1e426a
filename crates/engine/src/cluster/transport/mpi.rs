//! Carries a cluster's messages over MPI, with only non-blocking sends and receives on a communicator of its own.
//!
//! Unsafe because the `mpi` crate ties a request to a borrow of its buffer, which cannot outlast a step. So a request
//! is kept here as a raw handle, beside the buffer that it uses.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::io::Write;
use std::mem::ManuallyDrop;
use std::sync::LazyLock;
use std::time::Duration;

use mpi::datatype::Equivalence;
use mpi::environment::{is_finalized, threading_support};
use mpi::ffi::{self, MPI_Request};
use mpi::point_to_point::{Destination, Source};
use mpi::raw::AsRaw;
use mpi::request::{Request, StaticScope};
use mpi::topology::{Communicator, SimpleCommunicator};
use mpi::{Tag, Threading};

use super::{Buffers, Transport};
use crate::Cluster;
use crate::Error;
use crate::sys::sync::{Gauge, yield_now};

/// MPI counts bytes in an `int`, so a longer message goes in chunks. Those between two ranks match in the order sent.
const CHUNK: usize = 1 << 20;
const LAST_CHUNK: Tag = 0;
const MORE_CHUNKS: Tag = 1;
/// The most sends that MPI has at a time. Others wait their turn here.
const MAX_SENDS: usize = 128;
/// Between runs, a rank that waits for the others yields for this long, and then naps, as they may be writing a file.
const EAGER_FOR: Duration = Duration::from_millis(2);
const NAP: Duration = Duration::from_micros(50);
/// Where launchers say how many tasks they have started.
const TASK_COUNTS: [&str; 3] = ["SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"];

/// With the `mpi` feature.
impl Cluster {
    /// Joins all the ranks that `mpirun` or `srun` has started. Without a launcher, this is the only rank.
    /// If a launcher has started several tasks and MPI has not joined them, that is an error.
    ///
    /// It starts MPI unless the program has, and then finalizes it when dropped. MPI can start only once in a process.
    pub fn join() -> Result<Self, Error> {
        let universe =
            mpi::initialize_with_threading(Threading::Serialized).map(|started| started.0);
        let mut cluster = Self::admit(&SimpleCommunicator::world(), universe.is_some())?;
        cluster.universe = universe;
        ensure_launched_together(cluster.ranks()).map(|()| cluster)
    }

    /// Joins the ranks of a communicator, all of which must call this. Its own messages never mix with the program's.
    ///
    /// The program must have started MPI with at least [`Threading::Serialized`], and must drop this before it finalizes.
    /// To call MPI itself during a run, as from a sink, it needs [`Threading::Multiple`].
    pub fn over(communicator: &impl Communicator) -> Result<Self, Error> {
        Self::admit(communicator, false)
    }

    fn admit(communicator: &impl Communicator, will_finalize: bool) -> Result<Self, Error> {
        let admission = Admission::new(will_finalize)?;
        if threading_support() < Threading::Serialized {
            let reason = "workers take turns to call it, so it must be started with `Threading::Serialized` or `Multiple`";
            return Err(Error::invalid("MPI", reason));
        } else if communicator.test_inter() {
            return Err(Error::invalid("MPI", "an inter-communicator cannot be a cluster"));
        }
        let (rank, ranks) = (communicator.rank() as usize, communicator.size() as usize);
        let communicator = ManuallyDrop::new(communicator.duplicate());
        // The `mpi` crate ignores the codes that calls return, so an error must not return.
        // SAFETY: both handles are valid, and no other cluster is calling MPI unless it may.
        unsafe { ffi::MPI_Comm_set_errhandler(communicator.as_raw(), ffi::RSMPI_ERRORS_ARE_FATAL) };
        let transport = Mpi {
            communicator,
            _admission: admission,
            waiting: VecDeque::new(),
            sends: Vec::new(),
            receipt: None,
            partial: vec![Vec::new(); ranks],
            spares: Buffers::default(),
        };
        Ok(Self::new(rank, ranks, Box::new(transport)))
    }
}

/// Each task would otherwise run the whole simulation, and write the same files.
fn ensure_launched_together(ranks: usize) -> Result<(), Error> {
    let tasks = |name| Some((name, std::env::var(name).ok()?.trim().parse::<u64>().ok()?));
    match TASK_COUNTS.into_iter().filter_map(tasks).find(|count| count.1 > 1) {
        Some((name, tasks)) if ranks == 1 => Err(Error::invalid(
            "MPI",
            format!(
                "{name} says that {tasks} tasks were started, but this one is alone in its job. Under Slurm, give `srun` \
                 `--mpi=pmix`; otherwise use the launcher of the MPI library that this was built with"
            ),
        )),
        _ => Ok(()),
    }
}

/// The weights of this process's clusters, added up.
static CLUSTERS: LazyLock<Gauge> = LazyLock::new(Gauge::default);
/// The weight of one that must be the only one.
const ALONE: u64 = 1 << 32;

/// Keeps a cluster from calling MPI while another does, or after another has finalized it.
struct Admission(u64);

impl Admission {
    fn new(will_finalize: bool) -> Result<Self, Error> {
        ensure_running()?;
        let is_alone = will_finalize || threading_support() < Threading::Multiple;
        let this = Self(if is_alone { ALONE } else { 1 });
        let all = CLUSTERS.add(this.0);
        if all >= ALONE && all != this.0 {
            let reason = "this process has a `Cluster` already; use that, or start MPI with `Threading::Multiple`";
            return Err(Error::invalid("MPI", reason));
        }
        Ok(this)
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        CLUSTERS.subtract(self.0);
    }
}

fn ensure_running() -> Result<(), Error> {
    if is_finalized() {
        return Err(Error::invalid(
            "MPI",
            "it has been finalized, and cannot start again; keep one `Cluster` for all runs",
        ));
    } else if !mpi::environment::is_initialized() {
        return Err(Error::invalid("MPI", "it has not been started"));
    }
    Ok(())
}

/// A request, and the buffer that MPI may use until it is complete. If this is dropped sooner, the buffer is leaked.
struct Transfer {
    request: MPI_Request,
    buffer: ManuallyDrop<Vec<u8>>,
}

impl Transfer {
    fn start(
        buffer: Vec<u8>,
        start: impl FnOnce(&'static mut [u8]) -> Request<'static, [u8]>,
    ) -> Self {
        let mut buffer = ManuallyDrop::new(buffer);
        // SAFETY: the bytes are not moved, touched or freed until `finish` has seen the request complete, and the
        // reference itself ends with `into_raw`.
        let request = unsafe {
            start(std::slice::from_raw_parts_mut(buffer.as_mut_ptr(), buffer.len())).into_raw().0
        };
        Self { request, buffer }
    }

    /// Gives the buffer back if the request is complete, after which this must be dropped.
    fn finish(&mut self) -> Option<Vec<u8>> {
        // SAFETY: the handle is of a live request, which is not persistent. A test that fails leaves it so.
        match unsafe { Request::from_raw(self.request, &(), StaticScope) }.test() {
            Ok(_) => Some(std::mem::take(&mut self.buffer)),
            Err(request) => {
                // SAFETY: this still holds the handle and its buffer.
                self.request = unsafe { request.into_raw() }.0;
                None
            }
        }
    }
}

struct Mpi {
    communicator: ManuallyDrop<SimpleCommunicator>,
    _admission: Admission,
    /// Chunks that MPI has yet to be given.
    waiting: VecDeque<(usize, Tag, Vec<u8>)>,
    sends: Vec<Transfer>,
    /// The chunk that is coming in. There is one at a time, which keeps them in order.
    receipt: Option<(usize, Tag, Transfer)>,
    /// The chunks so far of a message from each rank.
    partial: Vec<Vec<u8>>,
    spares: Buffers,
}

// SAFETY: at `Threading::Serialized`, which `admit` has checked, any thread may use MPI's handles so long as no two call
// at once. The communicator's try-lock sees to that, and `Admission` to there being only one communicator.
unsafe impl Send for Mpi {}

impl Mpi {
    fn start_sends(&mut self) {
        while self.sends.len() < MAX_SENDS
            && let Some((to, tag, chunk)) = self.waiting.pop_front()
        {
            let to = self.communicator.process_at_rank(to as i32);
            self.sends.push(Transfer::start(chunk, |bytes| {
                to.immediate_send_with_tag(StaticScope, &*bytes, tag)
            }));
        }
    }

    fn start_receipt(&mut self) -> Option<(usize, Tag, Transfer)> {
        let (message, status) = self.communicator.any_process().immediate_matched_probe()?;
        let mut buffer = self.spares.take();
        buffer.resize(status.count(u8::equivalent_datatype()) as usize, 0);
        let transfer = Transfer::start(buffer, |bytes| {
            message.immediate_matched_receive_into(StaticScope, bytes)
        });
        Some((status.source_rank() as usize, status.tag(), transfer))
    }
}

impl Transport for Mpi {
    fn send(&mut self, to: usize, message: &[u8], _: u64) {
        let count = message.len().div_ceil(CHUNK);
        for (index, chunk) in message.chunks(CHUNK).enumerate() {
            let mut buffer = self.spares.take();
            buffer.extend_from_slice(chunk);
            self.waiting.push_back((
                to,
                if index + 1 == count { LAST_CHUNK } else { MORE_CHUNKS },
                buffer,
            ));
        }
        self.start_sends();
    }

    fn receive(&mut self, message: &mut Vec<u8>, _: u64) -> Option<usize> {
        self.sends
            .retain_mut(|send| send.finish().map(|buffer| self.spares.keep(buffer)).is_none());
        self.start_sends();
        loop {
            let (from, tag, mut transfer) = self.receipt.take().or_else(|| self.start_receipt())?;
            let Some(mut chunk) = transfer.finish() else {
                self.receipt = Some((from, tag, transfer));
                return None;
            };
            let partial = &mut self.partial[from];
            if partial.is_empty() {
                std::mem::swap(partial, &mut chunk);
            } else {
                partial.extend_from_slice(&chunk);
                self.spares.keep(chunk);
            }
            if tag == LAST_CHUNK {
                self.spares.keep(std::mem::replace(message, std::mem::take(partial)));
                return Some(from);
            }
        }
    }

    fn is_sending(&self) -> bool {
        !self.sends.is_empty() || !self.waiting.is_empty()
    }

    fn problem(&self) -> Option<&'static str> {
        is_finalized().then_some("it finalized MPI before it dropped its `Cluster`")
    }

    fn idle(&self, so_far: Duration) {
        if so_far < EAGER_FOR { yield_now() } else { std::thread::sleep(NAP) }
    }

    fn abort(&mut self, reason: &str) {
        _ = writeln!(
            std::io::stderr(),
            "ending the job, as not every rank has left after this failure: {reason}"
        );
        self.communicator.abort(1);
    }
}

impl Drop for Mpi {
    fn drop(&mut self) {
        if !is_finalized() {
            // SAFETY: it is not used again.
            unsafe { ManuallyDrop::drop(&mut self.communicator) }
        }
    }
}
