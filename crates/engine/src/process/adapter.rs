//! Makes a model of processes an ordinary one.

use super::discard::discard_all;
use super::editor::Editor;
use super::frame::Frame;
use super::id::ProcessId;
use super::mail::Register;
use super::scope::Scope;
use super::signal::{Kind, Signal};
use super::site::Site;
use super::tape::{Value, encode};
use super::{ProcessModel, Processes};
use crate::sys::hints::prefetch_lines;
use crate::{Context, Error, Journal, Model, Variables, When};

impl<M: ProcessModel> Model for Processes<M> {
    type State = Site<M::State>;
    type Event = Signal<M::Role, M::Message, M::Event>;
    type Output = M::Output;

    fn lp_count(&self) -> usize {
        self.0.model.lp_count()
    }

    fn init(&self, cx: &mut Context<Self>) -> Self::State {
        Scope::set_up(&self.0.model, cx)
    }

    #[inline(always)]
    fn handle(
        &self,
        site: &mut Journal<Self::State>,
        signal: &Self::Event,
        cx: &mut Context<Self>,
    ) {
        site.parts().0.on_drop.0 = Some(discard_all::<M>);
        let frame = Frame::new(Editor::new(site, cx.now()), cx.reborrow());
        let first = match signal.0 {
            Kind::Wake(slot) => Some(slot),
            _ => self.receive(&frame, &signal.0),
        };
        frame.run_all(self, first);
        if let (Kind::Wake(_), false) = (&signal.0, frame.is_timer_heard.get()) {
            frame.note_unheard_timer();
        }
        cx.last_id = frame.cx.into_inner().last_id;
    }

    #[inline(always)]
    fn prefetch(
        &self,
        _: u32,
        Site { tables, .. }: &Self::State,
        signal: &Self::Event,
        is_next: bool,
    ) {
        let Kind::Wake(slot) = signal.0 else { return };
        let Some(slot) = tables.slots.get(slot as usize) else { return };
        if is_next {
            slot.future.0.prefetch();
            prefetch_lines(slot.tape.as_ptr(), 2);
            tables.stations.0.first().inspect(|station| station.lines[0].prefetch_first());
        } else {
            prefetch_lines(slot, 2);
            prefetch_lines(&tables.counter, 2);
            prefetch_lines(tables.stations.0.as_ptr(), 6);
        }
    }

    fn validate(&self) -> Result<(), Error> {
        self.0.model.validate()
    }

    fn share(&self, variables: &mut Variables) {
        self.0.model.share(variables);
    }

    fn place(&self, lp: usize, workers: usize) -> Option<usize> {
        self.0.model.place(lp, workers)
    }

    fn lp_name(&self, lp: usize) -> Option<String> {
        self.0.model.lp_name(lp)
    }

    fn on_outside_change(&self, site: &Self::State) -> Option<Self::Event> {
        (!site.tables.watchers.is_empty()).then_some(Signal(Kind::Recheck))
    }
}

impl<M: ProcessModel> crate::Lookahead for Processes<M> {
    fn neighbours(&self, _: usize) -> Option<Vec<usize>> {
        None
    }

    fn lookahead(&self, lp: usize) -> f64 {
        self.0.model.lookahead(lp)
    }

    fn may_stop(&self) -> bool {
        self.0.model.may_stop()
    }
}

impl<M: ProcessModel> Processes<M> {
    /// Does what a signal asks, and returns the first process that is then ready.
    #[inline(never)]
    fn receive(
        &self,
        frame: &Frame<M>,
        signal: &Kind<M::Role, M::Message, M::Event>,
    ) -> Option<u32> {
        let (site, cx) = (&mut *frame.site(), &mut *frame.cx.borrow_mut());
        match *signal {
            Kind::Plain(ref event) => site.change_state(|state, stations| {
                self.0.model.handle(
                    state,
                    event,
                    &mut Scope::of_handler(cx, stations, &frame.counter),
                )
            }),
            Kind::Wake(slot) => site.wake(slot),
            Kind::Spawn(serial, ref role) => {
                stash(role, &mut site.tables.scratch.0.bytes);
                site.start(ProcessId { lp: cx.lp() as u32, serial, start: cx.now().to_bits() });
            }
            Kind::Letter(to, letter, ref message) => {
                stash(message, &mut site.tables.scratch.0.bytes);
                site.deliver(to, letter);
            }
            Kind::Early(to, letter, ref message) => {
                stash(message, &mut site.tables.scratch.0.bytes);
                site.deliver_early(to, letter);
            }
            Kind::Join { of, lp, ticket, is_waiting: false } => {
                site.remove_joiner(of, (lp, ticket))
            }
            Kind::Join { of, lp, ticket, .. } => {
                if !site.add_joiner(of, (lp, ticket)) {
                    cx.send(lp as usize, When::after(0.0), Signal(Kind::Ended { ticket }));
                }
            }
            Kind::Ended { ticket } => {
                if let Some(slot) = site.strike(Register::Joins, ticket) {
                    site.wake(slot);
                }
            }
            Kind::Recheck => site.has_changed = true,
        }
        site.next_ready()
    }
}

fn stash<T: Value>(value: &T, bytes: &mut Vec<u8>) {
    bytes.clear();
    encode(value, bytes).unwrap_or_else(|unfit| panic!("the model {}", unfit.problem()));
}
