//! The waiting rules of Chandy, Misra and Bryant, for one worker.
//!
//! Input: run only events earlier than every input channel's clock. Output: move an output
//! channel's clock only to a time before which nothing more can be sent on it.

use crate::event::Key;

pub(super) struct Channels {
    /// Each sending worker, in order, with its latest promise.
    inputs: Vec<(usize, u64)>,
    /// The latest promise made on each output.
    outputs: Vec<u64>,
}

impl Channels {
    pub fn new(senders: Vec<usize>, outputs: usize) -> Self {
        Self {
            inputs: senders.into_iter().map(|sender| (sender, 0)).collect(),
            outputs: vec![0; outputs],
        }
    }

    /// Nothing will arrive for a time before this.
    pub fn input_clock(&self) -> u64 {
        self.inputs.iter().map(|&(_, clock)| clock).min().unwrap_or(f64::INFINITY.to_bits())
    }

    pub fn receive(&mut self, sender: usize, time: u64) {
        if let Ok(index) = self.inputs.binary_search_by_key(&sender, |&(sender, _)| sender) {
            self.inputs[index].1 = time;
        }
    }

    /// Sends a null message on each output whose promise has improved. GVT lets promises leap over
    /// a stretch with no events, and none is needed beyond the end.
    pub fn promise(
        &mut self,
        earliest: u64,
        (gvt, end): (u64, u64),
        earliest_send: impl Fn(usize, f64) -> f64,
        mut send: impl FnMut(usize, u64),
    ) {
        let from = Key::first_at(earliest.min(self.input_clock()).max(gvt)).seconds();
        for (output, promised) in self.outputs.iter_mut().enumerate() {
            let time = earliest_send(output, from).to_bits().min(end);
            if time > *promised {
                *promised = time;
                send(output, time);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Lin and Fishwick's Fig. 7: cells A, B and C in a ring, and a move-out waiting in A at time 8.
    /// Returns the null messages sent until that is safe, or until none can be.
    fn pass_nulls_round_the_ring(lookahead: f64) -> (Vec<f64>, bool) {
        let mut cells = [2, 0, 1].map(|sender| Channels::new(vec![sender], 1));
        let mut sent = Vec::new();
        for (turn, cell) in (0..3).cycle().take(30).enumerate() {
            if cells[0].input_clock() > 8f64.to_bits() || turn > sent.len() + 3 {
                break;
            }
            let (earliest, mut null) = (if cell == 0 { 8f64.to_bits() } else { u64::MAX }, None);
            cells[cell].promise(
                earliest,
                (0, u64::MAX),
                |_, from| from + lookahead,
                |_, time| null = Some(time),
            );
            null.into_iter().for_each(|time| cells[(cell + 1) % 3].receive(cell, time));
            sent.extend(null.map(f64::from_bits));
        }
        (sent, cells[0].input_clock() > 8f64.to_bits())
    }

    #[test]
    fn null_messages_with_lookahead_6_free_the_three_cell_ring() {
        assert_eq!(pass_nulls_round_the_ring(6.0), (vec![6.0, 12.0, 18.0], true));
    }

    #[test]
    fn without_lookahead_the_ring_is_deadlocked() {
        assert_eq!(pass_nulls_round_the_ring(0.0), (vec![], false));
    }
}
