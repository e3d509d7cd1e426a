//! Reads a circuit in the `.bench` format of the ISCAS and ITC benchmarks.

use std::collections::HashMap;

/// What drives a net.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Driver {
    Input,
    FlipFlop,
    Buf,
    Not,
    And,
    Nand,
    Or,
    Nor,
    Xor,
    Xnor,
}

impl Driver {
    pub const NAMES: [(&str, Self); 11] = [
        ("AND", Self::And),
        ("NAND", Self::Nand),
        ("OR", Self::Or),
        ("NOR", Self::Nor),
        ("XOR", Self::Xor),
        ("XNOR", Self::Xnor),
        ("NOT", Self::Not),
        ("INV", Self::Not),
        ("BUF", Self::Buf),
        ("BUFF", Self::Buf),
        ("DFF", Self::FlipFlop),
    ];
}

pub struct Net {
    pub name: String,
    pub driver: Driver,
    /// The nets that its driver reads.
    pub sources: Vec<usize>,
    pub is_output: bool,
    line: usize,
}

pub struct Netlist {
    pub nets: Vec<Net>,
    pub inputs: Vec<usize>,
    pub outputs: Vec<usize>,
    /// How many nets the longest path has.
    pub depth: u64,
}

enum Statement<'a> {
    Output(&'a str),
    Net(&'a str, Driver, Vec<&'a str>),
}

fn statement(text: &str) -> Result<Statement<'_>, String> {
    let expected = || {
        let start = String::from_iter(text.chars().take(60));
        format!(
            "expected `INPUT(net)`, `OUTPUT(net)` or `net = GATE(net, ...)`, and found {start:?}"
        )
    };
    let (head, list) =
        text.strip_suffix(')').and_then(|it| it.split_once('(')).ok_or_else(expected)?;
    let (driven, word) = head.split_once('=').map_or((None, head), |it| (Some(it.0.trim()), it.1));
    let (word, names) = (word.trim(), Vec::from_iter(list.split(',').map(str::trim)));
    let is_odd = |character: char| character.is_whitespace() || "()=,".contains(character);
    if names.iter().chain(&driven).any(|name| name.is_empty() || name.contains(is_odd)) {
        return Err(expected());
    }
    let Some(driven) = driven else {
        return match (&*word.to_uppercase(), &names[..]) {
            ("INPUT", [name]) => Ok(Statement::Net(name, Driver::Input, Vec::new())),
            ("OUTPUT", [name]) => Ok(Statement::Output(name)),
            _ => Err(expected()),
        };
    };
    match Driver::NAMES.iter().find(|known| known.0.eq_ignore_ascii_case(word)) {
        Some((_, Driver::Not | Driver::Buf | Driver::FlipFlop)) if names.len() > 1 => {
            Err(format!("{word} takes one input, and has {}", names.len()))
        }
        Some(&(_, driver)) => Ok(Statement::Net(driven, driver, names)),
        None => Err(format!("`{word}` is none of {}", Driver::NAMES.map(|it| it.0).join(", "))),
    }
}

impl Netlist {
    /// An error starts with its line.
    pub fn parse(text: &str) -> Result<Self, String> {
        let (mut nets, mut numbers) = (Vec::<Net>::new(), HashMap::new());
        // A net may be used before it is defined. Each use has its line, and its reader unless it is an output.
        let mut uses = Vec::new();
        for (line, text) in (1..).zip(text.trim_start_matches('\u{feff}').lines()) {
            let text = text.split('#').next().unwrap_or_default().trim();
            if text.is_empty() {
                continue;
            }
            match statement(text).map_err(|why| format!("line {line}: {why}"))? {
                Statement::Output(name) => uses.push((name, line, None)),
                Statement::Net(name, driver, sources) => {
                    if let Some(earlier) = numbers.insert(name, nets.len()) {
                        let earlier = nets[earlier].line;
                        return Err(format!(
                            "line {line}: `{name}` is already driven, on line {earlier}"
                        ));
                    }
                    uses.extend(sources.into_iter().map(|source| (source, line, Some(nets.len()))));
                    nets.push(Net {
                        name: name.into(),
                        driver,
                        sources: Vec::new(),
                        is_output: false,
                        line,
                    });
                }
            }
        }
        let mut outputs = Vec::new();
        for (name, line, reader) in uses {
            let &net =
                numbers.get(name).ok_or_else(|| format!("line {line}: nothing drives `{name}`"))?;
            reader.map_or(&mut outputs, |reader| &mut nets[reader].sources).push(net);
            nets[net].is_output |= reader.is_none();
        }
        if outputs.is_empty() {
            return Err(format!(
                "line {}: the file has ended with no `OUTPUT`",
                text.lines().count().max(1)
            ));
        }
        let inputs = (0..nets.len()).filter(|&net| nets[net].driver == Driver::Input).collect();
        Ok(Self { depth: longest_path(&nets)?, nets, inputs, outputs })
    }
}

/// Refuses a loop of gates, which might never settle.
fn longest_path(nets: &[Net]) -> Result<u64, String> {
    let sources = |net: usize| {
        if nets[net].driver == Driver::FlipFlop { &[][..] } else { &nets[net].sources }
    };
    let (mut depths, mut is_entered) = (vec![None; nets.len()], vec![false; nets.len()]);
    let mut path = Vec::new();
    for root in 0..nets.len() {
        path.push((root, sources(root).iter()));
        while let Some((net, unseen)) = path.last_mut() {
            is_entered[*net] = true;
            match unseen.find(|&&source| depths[source].is_none()) {
                Some(&source) if is_entered[source] => {
                    let Net { name, line, .. } = &nets[source];
                    return Err(format!(
                        "line {line}: `{name}` depends on itself, with no flip-flop between"
                    ));
                }
                Some(&source) => path.push((source, sources(source).iter())),
                None => {
                    let latest = sources(*net).iter().filter_map(|&source| depths[source]).max();
                    depths[*net] = Some(latest.unwrap_or(0) + 1);
                    path.pop();
                }
            }
        }
    }
    Ok(depths.into_iter().flatten().fold(0, u64::max))
}
