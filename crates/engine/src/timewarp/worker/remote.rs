//! A worker's calls on the other ranks of a cluster.

use super::Worker;
use crate::Error;
use crate::timewarp::mail::{Exchange, Notice, Records};

impl Worker<'_> {
    #[inline]
    pub(super) fn is_in_cluster(&self) -> bool {
        self.resources.rank_map.is_some()
    }

    #[inline]
    pub(super) fn poll_network(&mut self, only_to_send: bool) {
        if self.is_in_cluster() {
            let now = self.resources.is_interleaved().then_some(self.busy_nanos + self.idle_nanos);
            if self.host.post().exchange(Exchange::Poll { now, only_to_send }).is_err() {
                self.member.signals.abort();
            }
        }
    }

    /// Mails committed output to rank 0, or returns it if it is already there.
    pub fn export_output(
        &mut self,
        mut records: Option<Box<dyn Records>>,
    ) -> Option<Box<dyn Records>> {
        let counts = self.host.counts();
        let events = counts.executed_events.saturating_sub(counts.rolled_back_events);
        let post = self.host.post();
        if let Some(remote) = post.remote()
            && let Some((worker, bytes)) = remote.export_output(&mut records, events)
        {
            post.send_notice(worker, Notice::Output(bytes), &mut self.member.ledger);
        }
        if let Some(remote) = post.remote() {
            self.max_records_for_output = remote.max_records();
        }
        records
    }

    /// A slow sink blocks this, which holds back GVT and with it every rank.
    #[cold]
    pub(super) fn hand_over_foreign_output(&mut self) {
        let Some(mut outlet) = self.outlet.take() else { return };
        let floor = self.round.result.output_floor;
        if self.take_foreign_output(&mut |records| outlet.send(Some(records), floor)).is_err() {
            self.member.signals.abort();
        }
        self.outlet = Some(outlet);
    }

    pub fn take_foreign_output(
        &mut self,
        take: &mut dyn FnMut(Box<dyn Records>),
    ) -> Result<(), Error> {
        let Some(remote) = self.host.post().remote() else { return Ok(()) };
        for (sender, bytes) in self.foreign_output.drain(..) {
            take(remote.import_output(sender, &bytes)?);
        }
        Ok(())
    }
}
