//! Turns lines of input levels into a source.

use std::io::{BufRead, Read};

use straggler::When;
use straggler::component::Message;

use crate::circuit::{Circuit, Logic};

/// The bytes that a line may have besides its levels, for spaces and a comment.
const MAX_PADDING: usize = 1 << 16;

type Item = (usize, When, Message<Logic>);

/// An item for each input that changes, and for each edge of the clock. An error starts with its line.
pub fn items(
    mut file: impl BufRead,
    circuit: &Circuit,
) -> impl Iterator<Item = Result<Item, String>> {
    let (mut levels, mut start) = (vec![false; circuit.inputs.len()], 0);
    let cycles = (1..).map_while(move |line| {
        let vector = read_vector(&mut file, levels.len()).transpose()?;
        let vector = match vector {
            // Only a circuit with no inputs has empty vectors.
            Ok(vector) if vector.is_empty() && !levels.is_empty() => return Some(Vec::new()),
            Ok(vector) => vector,
            Err(why) => return Some(vec![Err(format!("line {line}: {why}"))]),
        };
        let changes = (0..levels.len()).filter(|&pin| vector[pin] != levels[pin]);
        let mut items =
            Vec::from_iter(changes.map(|pin| Ok(circuit.inputs[pin].item(start, vector[pin]))));
        (levels, start) = (vector, start + circuit.period);
        items.extend(
            [(2, true), (1, false)]
                .map(|(lead, level)| Ok(circuit.clock.item(start - lead, level))),
        );
        Some(items)
    });
    cycles.flatten()
}

/// `None` at the end of the file.
fn read_vector(file: &mut impl BufRead, inputs: usize) -> Result<Option<Vec<bool>>, String> {
    let (mut bytes, most) = (Vec::new(), 2 * inputs + MAX_PADDING);
    match file.take(most as u64).read_until(b'\n', &mut bytes).map_err(|error| error.to_string())? {
        0 => return Ok(None),
        len if len == most => return Err(format!("it has over {most} bytes")),
        _ => {}
    }
    let text = String::from_utf8_lossy(&bytes);
    let level = |digit| match digit {
        '0' | '1' => Ok(digit == '1'),
        _ => Err(format!("{digit:?} is neither 0 nor 1")),
    };
    let digits = text.chars().take_while(|&it| it != '#');
    let digits = digits.filter(|&it| !it.is_whitespace() && !matches!(it, '_' | ',' | '\u{feff}'));
    match digits.map(level).collect::<Result<Vec<_>, _>>()? {
        vector if vector.len() == inputs || vector.is_empty() => Ok(Some(vector)),
        vector => {
            Err(format!("it has {} levels, and the circuit has {inputs} inputs", vector.len()))
        }
    }
}
