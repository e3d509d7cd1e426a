//! The flags of the data-centre model.

use super::{Group, ModelFlags, SOME, WARMUP, flag};
use crate::parameters::Kind::{Bytes, Choice, Count, List, Path, Rate, Share, Switch, Time};
use crate::parameters::choices::{OneOf, PathChoice, StartUnit, TrafficPattern, Transport};
use crate::parameters::key;

const NETWORK: Group = Group {
    heading: "Network",
    flags: &[
        flag(
            key::TOPOLOGY_FILE,
            Path,
            "",
            "htsim's .topo, the RDMA simulators' node-and-link text, or a CSV of from,to,rate,latency",
        ),
        flag(
            key::FAT_TREE,
            Count(2, 64),
            "8",
            "In place of a file: a fat tree of switches with this many ports",
        ),
        flag(key::RATE, Rate, "100Gbps", "Of each link of the fat tree"),
        flag(key::LATENCY, Time, "1us", "Of each link of the fat tree"),
        flag(
            key::LOSS,
            Share,
            "",
            "Chance that a link loses a packet, in place of what the file says",
        ),
        flag(
            key::FAIL,
            List("A:B@TIME"),
            "",
            "The links between two nodes fail at this time, as in tor0:agg1@50us; repeatable",
        ),
        flag(key::REROUTE, Time, "0", "Time from a failure until routes avoid it"),
    ],
};

const TRAFFIC: Group = Group {
    heading: "Traffic",
    flags: &[
        flag(
            key::FLOWS,
            Path,
            "",
            "htsim's .cm, the RDMA simulators' flow text, or a CSV of source,destination,bytes,start",
        ),
        flag(
            StartUnit::KEY,
            Choice(StartUnit::WORDS),
            "auto",
            "The unit of start in a .cm file; auto takes picoseconds if any is 100,000 or more",
        ),
        flag(
            TrafficPattern::KEY,
            Choice(TrafficPattern::WORDS),
            "",
            "In place of a file [default: permutation, if there is no other traffic]",
        ),
        flag(
            key::BYTES,
            Bytes,
            "2MB",
            "Of each flow of the pattern; in ring-allreduce, of each host's buffer",
        ),
        flag(
            key::SIZES,
            Path,
            "",
            "Add Poisson flows between random hosts, with sizes from this file of `bytes percent` lines",
        ),
        flag(key::LOAD, Share, "30%", "Their payload, as a share of each host's rate"),
        flag(
            key::ARRIVALS_UNTIL,
            Time,
            "inf",
            "When they stop arriving, so that the last can finish",
        ),
        WARMUP,
        flag(
            key::END,
            Time,
            "inf",
            "Run the events before this simulated time; 10ms if flows arrive for ever",
        ),
    ],
};

const SWITCHES: Group = Group {
    heading: "Switches and transport",
    flags: &[
        flag(
            Transport::KEY,
            Choice(Transport::WORDS),
            "dctcp",
            "line-rate has no window and no congestion control",
        ),
        flag(
            PathChoice::KEY,
            Choice(PathChoice::WORDS),
            "ecmp",
            "A shortest path for each flow, or for each packet",
        ),
        flag(key::PFC, Switch, "", "Priority flow control: pause a sender instead of dropping"),
        flag(
            key::BUFFER,
            Bytes,
            "",
            "Each switch's shared buffer [default: 40us of all its ports' traffic]",
        ),
        flag(key::PAYLOAD, Bytes, "4096", "Of a full data packet"),
        flag(
            key::HEADER,
            Count(0, 1024),
            "64",
            "Bytes of each packet's header, and of an acknowledgement",
        ),
        flag(
            key::MARK_AT,
            Bytes,
            "",
            "The queue at which ECN marking starts [default: suits the link's rate]",
        ),
        flag(
            key::MARK_ALL_AT,
            Bytes,
            "",
            "With dcqcn: the queue above which all packets are marked [default: 40 times that]",
        ),
        flag(
            key::INITIAL_WINDOW,
            SOME,
            "",
            "With dctcp: packets [default: enough to fill the path]",
        ),
        flag(
            key::TIMEOUT,
            Time,
            "",
            "Least retransmission timeout [default: two round trips and the longest queue]",
        ),
        flag(
            key::WATCH,
            List("SWITCH:NODE"),
            "",
            "Sample the queue from a switch to a neighbour, for the report and --queues; repeatable",
        ),
        flag(key::SAMPLE_EVERY, Time, "1us", "Time between those samples"),
    ],
};

pub const FABRIC: ModelFlags = ModelFlags {
    name: "fabric",
    about: "A data-centre network, packet by packet: flow completion times, queues, drops and pauses",
    example: "--fat-tree 16 --pattern permutation --bytes 2MB --routing spray",
    groups: &[NETWORK, TRAFFIC, SWITCHES],
};

/// For `run` and `resume`.
pub const FABRIC_OUTPUT: Group = Group {
    heading: "Output",
    flags: &[
        flag(
            key::LINKS,
            Path,
            "",
            "For a fabric: write CSV with a row for each direction of each link",
        ),
        flag(key::QUEUES, Path, "", "For a fabric: write the samples of --watch as CSV"),
    ],
};
