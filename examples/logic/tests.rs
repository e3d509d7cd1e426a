//! Generated circuits against plain evaluation, and bad files.

use rand_pcg::Pcg64Mcg;
use straggler::Interleaving;
use straggler::rand::seq::SliceRandom;
use straggler::rand::{RngExt, SeedableRng};

use super::*;

const INPUTS: usize = 6;
const FLIP_FLOPS: usize = 20;
const NETS: usize = 300;
const COUNTER: &str = include_str!("counter.bench");

/// A circuit whose gates read only earlier nets, its vectors, and the outputs that evaluating it in that order gives.
fn generated(seed: u64) -> [String; 3] {
    let rng = &mut Pcg64Mcg::seed_from_u64(seed);
    let drivers = Vec::from_iter((INPUTS..NETS).map(|net| {
        let word =
            ["AND", "NAND", "OR", "NOR", "XOR", "XNOR", "NOT", "BUFF"][rng.random_range(0..8)];
        let (word, below) = if net < INPUTS + FLIP_FLOPS { ("DFF", NETS) } else { (word, net) };
        let count = if ["DFF", "NOT", "BUFF"].contains(&word) { 1 } else { rng.random_range(1..5) };
        (net, word, Vec::from_iter((0..count).map(|_| rng.random_range(0..below))))
    }));
    let mut statements = Vec::from_iter(drivers.iter().map(|(net, word, sources)| {
        let sources = Vec::from_iter(sources.iter().map(|source| format!("n{source}")));
        format!("n{net} = {word}({})\n", sources.join(", "))
    }));
    statements.shuffle(rng);
    statements.extend((0..INPUTS).map(|net| format!("INPUT(n{net})\n")));
    statements.extend((0..NETS).step_by(3).map(|net| format!("OUTPUT(n{net})\n")));

    let (mut levels, mut vectors, mut outputs) = ([false; NETS], String::new(), String::new());
    let digit = |&level: &bool| if level { '1' } else { '0' };
    for _ in 0..40 {
        levels[..INPUTS].fill_with(|| rng.random());
        for (net, word, sources) in &drivers[FLIP_FLOPS..] {
            let mut read = sources.iter().map(|&source| levels[source]);
            let plain = match *word {
                "AND" | "NAND" => read.all(|level| level),
                "XOR" | "XNOR" => read.fold(false, |parity, level| parity ^ level),
                _ => read.any(|level| level),
            };
            levels[*net] = plain ^ ["NAND", "NOR", "XNOR", "NOT"].contains(word);
        }
        vectors.extend(levels[..INPUTS].iter().map(digit).chain(['\n']));
        outputs.extend(levels.iter().step_by(3).map(digit).chain(['\n']));
        let before = levels;
        drivers[..FLIP_FLOPS]
            .iter()
            .for_each(|(net, _, sources)| levels[*net] = before[sources[0]]);
    }
    [statements.concat(), vectors, outputs]
}

/// What it prints, and its count of rollbacks or its error.
fn printed(
    bench: &str,
    vectors: &str,
    choose: impl FnOnce(Builder<System<Logic>>) -> Builder<System<Logic>>,
) -> (String, Result<u64, String>) {
    let (netlist, mut lines) = (Netlist::parse(bench).unwrap(), Vec::new());
    let ended = simulate(&netlist, ("v", vectors.as_bytes()), &mut lines, (None, None), choose);
    let ended = ended.map(|it| it.0.counts.rollbacks).map_err(|error| error.to_string());
    (String::from_utf8(lines).unwrap(), ended)
}

#[test]
fn generated_circuits_agree_with_plain_evaluation_in_every_cycle() {
    let mut rollbacks = 0;
    for seed in 0..12 {
        let [bench, vectors, expected] = generated(seed);
        let (lines, ended) = printed(&bench, &vectors, |builder| match seed % 4 {
            0 => builder.sequential(),
            1 => builder.workers(2),
            _ => builder.workers(3).interleave(Interleaving::hostile(seed)),
        });
        rollbacks += ended.unwrap();
        assert_eq!(lines, expected, "seed {seed}");
    }
    assert!(rollbacks > 0);
}

#[test]
fn files_from_other_editors_read_alike_and_a_bad_vector_keeps_the_cycles_before_it() {
    let bench =
        format!("\u{feff}{}", COUNTER.to_lowercase().replace('\n', " \r\n").replace('(', " ( "));
    let (lines, ended) = printed(&bench, "\u{feff}1\r\n\r\n# Remark\n 1 # Two\n0\n1", |it| it);
    assert_eq!((&*lines, ended.is_ok()), ("00\n01\n10\n10\n", true));
    for (bad, why) in
        [("x", "'x' is neither 0 nor 1"), ("10", "it has 2 levels, and the circuit has 1 inputs")]
    {
        let ended = printed(COUNTER, &format!("1\n1\n{bad}\n1\n"), |it| it);
        assert_eq!(ended, ("00\n01\n".into(), Err(format!("v, line 3: {why}"))));
    }
}

#[test]
fn a_bad_netlist_is_refused_with_its_line() {
    for (bad, why) in [
        ("b = MUX(a)", "line 3: `MUX` is none of AND,"),
        ("b = AND(a, c)", "line 3: nothing drives `c`"),
        ("b = NOT(a, a)", "line 3: NOT takes one input, and has 2"),
        ("a = NOT(b)", "line 3: `a` is already driven, on line 1"),
        ("b = OR(a, c)\nc = NOT(b)", "line 3: `b` depends on itself"),
        ("b = AND(a,)", "line 3: expected `INPUT(net)`"),
    ] {
        let error = Netlist::parse(&format!("INPUT(a)\nOUTPUT(b)\n{bad}")).err().unwrap();
        assert!(error.starts_with(why), "{error}");
    }
}

#[test]
fn waveforms_read_back_with_each_change_at_its_time() {
    let (netlist, file) =
        (Netlist::parse(COUNTER).unwrap(), tempfile::NamedTempFile::new().unwrap());
    let waves = Some(Waves::new(file.reopen().unwrap(), &netlist).unwrap());
    simulate(&netlist, ("v", &b"1\n1\n1\n"[..]), &mut Vec::new(), (waves, None), |it| it).unwrap();
    let mut parser = vcd::Parser::new(BufReader::new(file));
    let low = parser.parse_header().unwrap().find_var(&["bench", "circuit", "low"]).unwrap().code;
    let (mut now, mut changes) = (0, Vec::new());
    parser.for_each(|command| match command.unwrap() {
        vcd::Command::Timestamp(tick) => now = tick,
        vcd::Command::ChangeScalar(code, level) if code == low => {
            changes.push((now, level == vcd::Value::V1))
        }
        _ => {}
    });
    // The longest path is a flip-flop, an AND and an XOR, and the clock takes three ticks more.
    assert_eq!(changes, [(0, false), (6, true), (12, false), (18, true)]);
}
