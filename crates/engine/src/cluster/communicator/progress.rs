//! One rank's steps and mail, as sequential code that never waits.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::Error;
use crate::cluster::transport::{Buffers, Transport};
use crate::encoding::{Reader, put_part, put_word};
use crate::peers::{Purpose, garbled};

/// By `Purpose`.
const DOINGS: [&str; 8] = [
    "building a simulation",
    "starting or ending a run",
    "running",
    "exchanging events",
    "gathering results",
    "changing states",
    "saving",
    "calling `Cluster::any`",
];

// A message ends with a number and one of these, or else with a step's number and its purpose.
/// The number is the phase.
const MAIL: u8 = 100;
/// The number is how many steps the sender has finished, and it will finish no more.
const FAILURE: u8 = 101;
/// The same, and it will send nothing more.
const FAREWELL: u8 = 102;

/// What a look for messages adds to the running time, unless a simulated clock says otherwise.
const POLL_NANOS: u64 = 1000;
/// So that a flood cannot keep a worker from its events.
const MAX_PER_POLL: usize = 64;

/// An all-gather by Bruck's method: each exchange doubles what a rank has, so 1,024 ranks need ten.
struct Step {
    purpose: Purpose,
    /// This rank's contribution, and then those of the ranks after it.
    parts: Vec<Vec<u8>>,
}

struct Message {
    from: usize,
    number: u64,
    kind: u8,
    body: Vec<u8>,
}

/// The first step that cannot be finished, and who is the cause.
struct Failure {
    step: u64,
    rank: usize,
    reason: String,
}

pub(super) struct ProgressEngine {
    rank: usize,
    ranks: usize,
    /// `None` once it has closed.
    transport: Option<Box<dyn Transport>>,
    pub clock: u64,
    /// Holds back each message that arrives, to stand for a slower network.
    pub delay: Duration,
    delayed: VecDeque<(Instant, usize, Vec<u8>)>,
    pub spares: Buffers,

    steps: u64,
    step: Option<Step>,
    /// For this step or the next.
    pieces: Vec<Message>,

    /// How many drains there have been; and the mail since the last, sent to each rank and taken here.
    phase: u64,
    pub sent: Vec<u64>,
    taken: u64,
    mail: VecDeque<Message>,

    failure: Option<Failure>,
    /// Whether any rank has failed, as against leaving.
    pub has_failed: bool,
    farewells: usize,
}

impl ProgressEngine {
    pub fn new(rank: usize, ranks: usize, transport: Box<dyn Transport>) -> Self {
        Self {
            rank,
            ranks,
            transport: Some(transport),
            clock: 0,
            delay: Duration::ZERO,
            delayed: VecDeque::new(),
            spares: Buffers::default(),
            steps: 0,
            step: None,
            pieces: Vec::new(),
            phase: 0,
            sent: vec![0; ranks],
            taken: 0,
            mail: VecDeque::new(),
            failure: None,
            has_failed: false,
            farewells: 0,
        }
    }

    fn check_transport(&mut self) {
        if let Some(problem) = self.transport.as_ref().and_then(|transport| transport.problem()) {
            self.transport = None;
            self.note(Failure { step: 0, rank: self.rank, reason: problem.into() }, true);
        }
    }

    /// Leaves `body` empty.
    fn send(&mut self, to: usize, body: &mut Vec<u8>, number: u64, kind: u8) {
        put_word(body, number);
        body.push(kind);
        self.check_transport();
        self.transport.iter_mut().for_each(|transport| transport.send(to, body, self.clock));
        body.clear();
    }

    pub fn is_sending(&self) -> bool {
        !self.has_failed && self.transport.as_ref().is_some_and(|transport| transport.is_sending())
    }

    pub fn idle(&self, so_far: Duration) {
        self.transport.iter().for_each(|transport| transport.idle(so_far));
    }

    /// Moves the running time on, to `time` if there is a simulated one.
    pub fn tick(&mut self, time: Option<u64>) {
        self.clock = time.map_or(self.clock + POLL_NANOS, |time| time.max(self.clock));
    }

    /// Takes in what has arrived, and says whether anything had.
    pub fn poll(&mut self) -> bool {
        self.check_transport();
        let mut has_heard = false;
        for _ in 0..MAX_PER_POLL {
            let mut body = self.spares.take();
            let Some(from) =
                self.transport.as_mut().and_then(|it| it.receive(&mut body, self.clock))
            else {
                self.spares.keep(body);
                break;
            };
            has_heard = true;
            if self.delay.is_zero() {
                self.sort(from, body);
            } else {
                self.delayed.push_back((Instant::now(), from, body));
            }
        }
        while self.delayed.front().is_some_and(|held| held.0.elapsed() >= self.delay)
            && let Some((_, from, body)) = self.delayed.pop_front()
        {
            self.sort(from, body);
        }
        has_heard
    }

    fn sort(&mut self, from: usize, mut body: Vec<u8>) {
        let Some(&[number @ .., kind]) = body.last_chunk::<9>() else {
            return drop(self.fail(&garbled(from, &"it is cut short")));
        };
        body.truncate(body.len() - 9);
        let message = Message { from, number: u64::from_le_bytes(number), kind, body };
        match kind {
            FAILURE | FAREWELL => {
                self.has_failed |= kind == FAILURE;
                self.farewells += usize::from(kind == FAREWELL);
                let mut body = Reader(&message.body);
                let rank = body.word().map_or(from, |rank| rank as usize);
                let failure = Failure {
                    step: message.number,
                    rank,
                    reason: String::from_utf8_lossy(body.0).into(),
                };
                self.note(failure, kind == FAILURE);
            }
            MAIL => self.mail.push_back(message),
            _ => self.pieces.push(message),
        }
    }

    /// Keeps the earliest failure. One with a cause is worth more than a farewell that followed it.
    fn note(&mut self, failure: Failure, has_cause: bool) {
        match &mut self.failure {
            Some(known) if has_cause && known.reason == LEFT => {
                *known = Failure { step: known.step.min(failure.step), ..failure }
            }
            Some(known) => known.step = known.step.min(failure.step),
            None => self.failure = Some(failure),
        }
    }

    /// Tells every other rank that this one will finish no more steps, and the first reason that it knows of.
    fn announce(&mut self, reason: &str, kind: u8) {
        self.note(
            Failure { step: self.steps, rank: self.rank, reason: reason.into() },
            kind == FAILURE,
        );
        let mut body = Vec::new();
        self.failure.iter().for_each(|first| put_word(&mut body, first.rank as u64));
        body.extend(self.failure.iter().flat_map(|first| first.reason.bytes()));
        let own = self.rank;
        for to in (0..self.ranks).filter(|&to| to != own) {
            self.send(to, &mut body.clone(), self.steps, kind);
        }
    }

    pub fn fail(&mut self, reason: &str) -> Error {
        if self.ensure_whole().is_ok() {
            self.has_failed = true;
            self.announce(reason, FAILURE);
        }
        self.ensure_whole().expect_err("this rank has failed")
    }

    /// Fails if the present step cannot be finished.
    fn ensure_whole(&self) -> Result<(), Error> {
        self.ensure_whole_before(self.steps + 1)
    }

    fn ensure_whole_before(&self, step: u64) -> Result<(), Error> {
        match &self.failure {
            Some(failure) if failure.step < step => {
                Err(Error::Rank { rank: failure.rank, reason: failure.reason.clone() })
            }
            _ => Ok(()),
        }
    }

    pub fn leave(&mut self) {
        self.announce(LEFT, FAREWELL);
    }

    pub fn try_to_close(&mut self) -> bool {
        self.mail.clear();
        let is_over = self.farewells + 1 == self.ranks;
        self.transport.take_if(|transport| is_over && !transport.is_sending());
        self.transport.is_none()
    }

    pub fn abort(&mut self) {
        let reason = self.ensure_whole().err().map(|error| error.to_string()).unwrap_or_default();
        self.transport.iter_mut().for_each(|transport| transport.abort(&reason));
    }

    pub fn begin_step(&mut self, purpose: Purpose, own: Vec<u8>) {
        let step = Step { purpose, parts: vec![own] };
        if self.ensure_whole().is_ok() {
            self.pass_on(&step);
        }
        self.step = Some(step);
    }

    fn pass_on(&mut self, step: &Step) {
        let (had, mut body) = (step.parts.len(), self.spares.take());
        if had < self.ranks {
            for part in &step.parts[..had.min(self.ranks - had)] {
                put_part(&mut body, |body| body.extend_from_slice(part));
            }
            self.send(
                (self.rank + self.ranks - had) % self.ranks,
                &mut body,
                self.steps,
                step.purpose as u8,
            );
        }
        self.spares.keep(body);
    }

    /// Every rank's contribution, if a step has been begun and they have all come.
    pub fn finish_step(&mut self) -> Result<Option<Vec<Vec<u8>>>, Error> {
        self.ensure_whole()?;
        let Some(mut step) = self.step.take() else { return Ok(None) };
        while step.parts.len() < self.ranks {
            let (had, from) = (step.parts.len(), (self.rank + step.parts.len()) % self.ranks);
            let Some(at) =
                self.pieces.iter().position(|it| (it.number, it.from) == (self.steps, from))
            else {
                self.step = Some(step);
                return Ok(None);
            };
            let Message { kind, body, .. } = self.pieces.swap_remove(at);
            if kind != step.purpose as u8 {
                let [ours, theirs] = [step.purpose as u8, kind]
                    .map(|kind| *DOINGS.get(usize::from(kind)).unwrap_or(&"lost"));
                return Err(self.fail(&format!(
                    "it is {ours} while rank {from} is {theirs}; every rank must make the same calls, in the same order"
                )));
            }
            let mut reader = Reader(&body);
            for _ in 0..had.min(self.ranks - had) {
                step.parts
                    .push(reader.part().map_err(|why| self.fail(&garbled(from, &why)))?.to_vec());
            }
            self.spares.keep(body);
            self.pass_on(&step);
        }
        self.steps += 1;
        step.parts.rotate_right(self.rank);
        Ok(Some(step.parts))
    }

    /// Leaves `mail` empty.
    pub fn post(&mut self, to: usize, mail: &mut Vec<u8>) {
        if self.ensure_whole().is_ok() {
            self.sent[to] += 1;
            self.send(to, mail, self.phase, MAIL);
        }
        mail.clear();
    }

    /// A rank that has ended this phase may already have sent mail of the next.
    pub fn take_mail(&mut self) -> Option<(usize, Vec<u8>)> {
        let at = self.mail.iter().position(|mail| mail.number == self.phase)?;
        self.taken += 1;
        self.mail.remove(at).map(|mail| (mail.from, mail.body))
    }

    /// Ends the phase, if this much of its mail has been taken. A rank that finished the last step had sent all its own.
    pub fn end_phase(&mut self, due: u64) -> Result<Option<()>, Error> {
        self.ensure_whole_before(self.steps)?;
        Ok((self.taken == due).then(|| {
            self.sent.fill(0);
            (self.taken, self.phase) = (0, self.phase + 1);
        }))
    }
}

const LEFT: &str = "its `Cluster` was dropped, so it has left the job";
