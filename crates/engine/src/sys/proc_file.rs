//! Reads the figures that Linux gives on one line under `/proc`.

use std::io::Read;

/// The first numbers in a file; `None` where the system has none. It allocates nothing, as memory may be short.
pub(super) fn first_numbers<const N: usize>(path: &str) -> Option<[u64; N]> {
    let (mut buffer, mut numbers) = ([0; 160], [0; N]);
    let len = std::fs::File::open(path).ok()?.read(&mut buffer).ok()?;
    let mut fields = str::from_utf8(&buffer[..len]).ok()?.split_ascii_whitespace();
    for number in &mut numbers {
        *number = fields.next()?.parse().ok()?;
    }
    Some(numbers)
}
