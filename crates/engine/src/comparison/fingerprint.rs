//! A hash of what a value prints.

use std::fmt::{self, Debug, Write};

use crate::event::scramble;

/// Whether a value is being printed to be hashed, and so should leave nothing out. The sign is a fill character, which
/// changes no text where there is no width.
pub(crate) fn is_fingerprint(formatter: &fmt::Formatter) -> bool {
    formatter.fill() == '\0'
}

pub(crate) fn fingerprint(value: &dyn Debug) -> u64 {
    let mut hasher = DebugHasher::default();
    // Only the value's own `Debug` can fail, and what it wrote first still counts.
    _ = write!(hasher, "{value:\0<?}");
    hasher.open.iter().fold(hasher.item, |hash, group| scramble(hash ^ group.before ^ group.items))
}

/// Hashes `Debug` text, adding up the items within braces so that their order does not matter.
#[derive(Default)]
struct DebugHasher {
    /// The hash of the present item so far.
    item: u64,
    open: Vec<Group>,
    /// The mark that will end the string or character being read.
    quote: Option<u8>,
    is_escaped: bool,
}

/// A bracket that has not closed.
struct Group {
    /// The hash of the enclosing item up to the bracket.
    before: u64,
    items: u64,
    is_ordered: bool,
}

impl DebugHasher {
    fn add(&mut self, byte: u8) {
        let step = |hash: u64| scramble(hash.wrapping_add(u64::from(byte) + 1));
        match (self.quote, byte, self.open.last_mut()) {
            (Some(quote), ..) => {
                self.quote = (self.is_escaped || byte != quote).then_some(quote);
                self.is_escaped = !self.is_escaped && byte == b'\\';
                self.item = step(self.item);
            }
            (_, b'{' | b'[' | b'(', _) => {
                let before = step(std::mem::take(&mut self.item));
                self.open.push(Group { before, items: 0, is_ordered: byte != b'{' });
            }
            (_, b',' | b'}' | b']' | b')', Some(group)) => {
                let earlier = if group.is_ordered { scramble(group.items) } else { group.items };
                group.items = earlier.wrapping_add(scramble(!std::mem::take(&mut self.item)));
                if byte != b',' {
                    self.item = step(group.before ^ group.items);
                    self.open.pop();
                }
            }
            (_, b' ', _) if self.item == 0 => {}
            _ => {
                self.quote = matches!(byte, b'"' | b'\'').then_some(byte);
                self.item = step(self.item);
            }
        }
    }
}

impl Write for DebugHasher {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.bytes().for_each(|byte| self.add(byte));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, HashMap, HashSet};

    use super::*;

    #[test]
    fn the_order_of_a_hash_map_is_ignored() {
        let entry =
            |n: u32| (format!("}}\"{n}, \\"), (['\'', '{'], HashSet::from([n, n + 1, n + 2])));
        let [first, second] = [(); 2].map(|()| (0..50).map(entry).collect::<HashMap<_, _>>());
        assert_ne!(format!("{first:?}"), format!("{second:?}"));
        assert_eq!(fingerprint(&first), fingerprint(&second));
    }

    #[test]
    fn every_other_difference_counts() {
        let values: [&dyn Debug; 12] = [
            &[1, 2],
            &[2, 1],
            &[12],
            &(1, 2),
            &[[1], [2]],
            &BTreeMap::from([(1, 2), (3, 4)]),
            &BTreeMap::from([(1, 4), (3, 2)]),
            &BTreeMap::from([(1, [2, 3])]),
            &BTreeMap::from([(1, [3, 2])]),
            &"{a, b}",
            &"{b, a}",
            &[0.1 + 0.2, 0.3],
        ];
        assert_eq!(HashSet::from(values.map(fingerprint)).len(), values.len());
    }
}
