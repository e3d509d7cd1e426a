//! The command's transports as one type, so that the engine is compiled once for them all.

use std::fmt;

use serde::{Deserialize, Serialize};
use straggler_engine::Error;
use straggler_models::fabric::{
    Ack, CongestionControl, Dcqcn, DcqcnState, Dctcp, DctcpState, Egress, LineRate, Loss, Marking,
    Path,
};

use crate::parameters::choices::{OneOf, Transport};
use crate::parameters::{Parameters, key};

#[derive(Clone)]
pub struct AnyControl {
    transport: Transport,
    dctcp: Dctcp,
    dcqcn: Dcqcn,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum AnyState {
    Dctcp(DctcpState),
    Dcqcn(DcqcnState),
    LineRate,
}

impl AnyControl {
    pub fn new(parameters: &Parameters) -> Self {
        let bytes = |key| parameters.optional_count(key).map(|it| it as f64);
        let (mut dctcp, mut dcqcn) = (Dctcp::default(), Dcqcn::default());
        dctcp.initial_window = parameters.optional_count(key::INITIAL_WINDOW).map(|it| it as u32);
        (dctcp.mark_at, dcqcn.mark_at) = (bytes(key::MARK_AT), bytes(key::MARK_AT));
        dcqcn.mark_all_at = bytes(key::MARK_ALL_AT);
        Self { transport: parameters.choice(), dctcp, dcqcn }
    }
}

/// A checkpoint's identity hashes this, so it must stay as it is.
impl fmt::Debug for AnyControl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { transport, dctcp, dcqcn } = self;
        write!(
            f,
            "{} {:?}",
            transport.word(),
            (dctcp.mark_at, dctcp.initial_window, dcqcn.mark_all_at)
        )
    }
}

/// Calls a method of the algorithm whose state this is, or gives the default.
macro_rules! dispatch {
    ($this:ident.$method:ident($state:ident $(, $argument:ident)*) else $default:expr) => {
        match $state {
            AnyState::Dctcp(state) => $this.dctcp.$method(state $(, $argument)*),
            AnyState::Dcqcn(state) => $this.dcqcn.$method(state $(, $argument)*),
            AnyState::LineRate => $default,
        }
    };
}

impl CongestionControl for AnyControl {
    type State = AnyState;

    fn start(&self, path: &Path) -> AnyState {
        match self.transport {
            Transport::Dctcp => AnyState::Dctcp(self.dctcp.start(path)),
            Transport::Dcqcn => AnyState::Dcqcn(self.dcqcn.start(path)),
            Transport::LineRate => AnyState::LineRate,
        }
    }

    fn window(&self, state: &AnyState) -> f64 {
        dispatch!(self.window(state) else LineRate.window(&()))
    }

    fn rate(&self, state: &AnyState) -> f64 {
        dispatch!(self.rate(state) else LineRate.rate(&()))
    }

    fn on_ack(&self, state: &mut AnyState, ack: &Ack) {
        dispatch!(self.on_ack(state, ack) else ());
    }

    fn on_send(&self, state: &mut AnyState, now: f64, bytes: u32) {
        dispatch!(self.on_send(state, now, bytes) else ());
    }

    fn on_loss(&self, state: &mut AnyState, loss: &Loss) {
        dispatch!(self.on_loss(state, loss) else ());
    }

    fn marking(&self, egress: &Egress) -> Marking {
        match self.transport {
            Transport::Dctcp => self.dctcp.marking(egress),
            Transport::Dcqcn => self.dcqcn.marking(egress),
            Transport::LineRate => LineRate.marking(egress),
        }
    }

    fn validate(&self) -> Result<(), Error> {
        self.dctcp.validate().and_then(|()| self.dcqcn.validate())
    }
}
