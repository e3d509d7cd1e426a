//! Finds a model's variables by name.

use crate::FaultKind;
pub(super) use crate::containment::raise;

/// A variable's name, with a hash of it that a constant handle works out when it is compiled.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Name {
    pub text: &'static str,
    pub hash: u64,
}

impl Name {
    pub const fn new(text: &'static str) -> Self {
        // FNV-1a, folded so that the low bits depend on the rest.
        let (mut hash, mut index) = (0xcbf2_9ce4_8422_2325_u64, 0);
        while index < text.len() {
            hash = (hash ^ text.as_bytes()[index] as u64).wrapping_mul(0x0100_0000_01b3);
            index += 1;
        }
        Self { text, hash: hash ^ hash >> 32 }
    }

    /// The name of a single variable, which an array of the same text does not answer to.
    pub const fn single(text: &'static str) -> Self {
        Self { text, hash: !Self::new(text).hash }
    }

    #[inline]
    pub fn undeclared(self) -> FaultKind {
        FaultKind::UndeclaredVariable(self.text)
    }
}

/// One element of a variable.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub name: Name,
    pub index: usize,
}

impl Place {
    #[inline]
    pub fn beyond(self, len: usize) -> FaultKind {
        FaultKind::BadIndex { variable: self.name.text, index: self.index, len }
    }
}

/// Numbers names in the order of adding. It is an open table that is looked up in line, as every read
/// goes through it.
#[derive(Clone, Default)]
pub(super) struct Directory {
    pub names: Vec<Name>,
    /// Each name's hash and number, at or after the slot that the hash picks.
    slots: Vec<(u64, usize)>,
}

const VACANT: usize = usize::MAX;

impl Directory {
    #[inline(always)]
    pub fn find(&self, name: Name) -> Option<usize> {
        let (mask, mut slot) = (self.slots.len().wrapping_sub(1), name.hash as usize);
        loop {
            match *self.slots.get(slot & mask)? {
                (_, VACANT) => return None,
                (hash, number) if hash == name.hash => return Some(number),
                _ => slot = slot.wrapping_add(1),
            }
        }
    }

    pub fn add(&mut self, name: Name) {
        self.names.push(name);
        let mut first = self.names.len() - 1;
        if self.slots.len() < 4 * self.names.len() {
            (self.slots, first) =
                (vec![(0, VACANT); (8 * self.names.len()).next_power_of_two()], 0);
        }
        let mask = self.slots.len() - 1;
        for (number, name) in self.names.iter().enumerate().skip(first) {
            let mut slot = name.hash as usize & mask;
            while self.slots[slot].1 != VACANT {
                slot = (slot + 1) & mask;
            }
            self.slots[slot] = (name.hash, number);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::LazyLock;

    #[test]
    fn each_of_many_names_is_found_and_no_other() {
        // In a static, because leaked names would fail the leak sanitizer.
        static TEXTS: LazyLock<Vec<String>> =
            LazyLock::new(|| (0..600).map(|n| format!("name {n}")).collect());
        let names = Vec::from_iter(TEXTS.iter().map(|text| Name::new(text)));
        let mut directory = Directory::default();
        for (number, &name) in names.iter().enumerate() {
            assert_eq!(directory.find(name), None);
            directory.add(name);
            assert!((0..=number).all(|earlier| directory.find(names[earlier]) == Some(earlier)));
        }
    }
}
