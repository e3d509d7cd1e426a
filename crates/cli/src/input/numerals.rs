//! Numbers as spreadsheets write them, with a decimal point or comma and grouped thousands.

/// Whether a field is empty, or says that there is no value, as counters and spreadsheets do.
pub fn is_missing(field: &str) -> bool {
    const MARKS: [&str; 14] = [
        "", "-", "--", "—", "nil", "null", "none", "na", "n/a", "nan", "#n/a", "#div/0!",
        "#value!", "/0",
    ];
    MARKS.iter().any(|mark| mark.eq_ignore_ascii_case(field))
}

pub fn starts_as_number(text: &str) -> bool {
    text.trim()
        .trim_start_matches(['"', '\'', '=', '-', '+', '.'])
        .starts_with(|c: char| c.is_ascii_digit())
}

/// The decimal mark that a field proves its file to use, if any.
pub fn decimal_mark(field: &str) -> Option<char> {
    let digits = field.trim_end_matches(|c: char| !c.is_ascii_digit());
    let (at, last) = digits.char_indices().rfind(|&(_, c)| c == '.' || c == ',')?;
    let (before, after) = (&digits[..at], &digits[at + 1..]);
    if before.contains(last) {
        return Some(if last == '.' { ',' } else { '.' });
    }
    let may_group = after.len() == 3 && after.bytes().all(|byte| byte.is_ascii_digit());
    let before = before.trim_start_matches(['-', '+']);
    let may_lead = (1..=3).contains(&before.len())
        && !before.starts_with('0')
        && before.bytes().all(|byte| byte.is_ascii_digit());
    (!(may_group && may_lead)).then_some(last)
}

/// Rewrites a field with a decimal point and no grouping, given the file's decimal mark if known.
pub fn standardize(field: &str, file_mark: Option<char>) -> Result<String, String> {
    let field = field.trim_start_matches(['\'', '=']).trim_matches('"');
    let mark = match (decimal_mark(field), file_mark) {
        (Some(mark), _) | (None, Some(mark)) => mark,
        (None, None) if !field.contains(['.', ',']) => '.',
        (None, None) => {
            let (whole, decimal) = (field.replace(['.', ','], ""), field.replace(',', "."));
            return Err(format!(
                "{field:?} could be {whole} or the decimal {decimal}; write it without a thousands mark, or with a fourth decimal"
            ));
        }
    };
    let (number, unit) = field.split_at(field.find(char::is_alphabetic).unwrap_or(field.len()));
    let (whole, fraction) = number.trim().split_once(mark).unwrap_or((number.trim(), ""));
    let groups: Vec<&str> = whole.split(['.', ',', ' ', '\'', '’']).collect();
    if groups[1..].iter().any(|group| group.len() != 3) {
        return Err(format!("{field:?} is not a number"));
    }
    Ok(format!("{}{}{fraction}{unit}", groups.concat(), if fraction.is_empty() { "" } else { "." }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clear_forms_are_read_whatever_the_file_uses() {
        let forms = [
            ("2,5", "2.5"),
            ("2.5 min", "2.5min"),
            ("1.234,5", "1234.5"),
            ("1,234.5", "1234.5"),
            ("2 700", "2700"),
            ("1.000.000", "1000000"),
            ("0,125", "0.125"),
            ("2,7E+03", "2.7E+03"),
            ("inf", "inf"),
        ];
        for (field, standard) in forms {
            for mark in [None, Some('.'), Some(',')] {
                assert_eq!(standardize(field, mark).as_deref(), Ok(standard));
            }
        }
    }

    #[test]
    fn three_digits_after_one_mark_need_the_rest_of_the_file() {
        assert_eq!(standardize("2.700", Some(',')).as_deref(), Ok("2700"));
        assert_eq!(standardize("2.700", Some('.')).as_deref(), Ok("2.700"));
        assert!(
            standardize("2.700", None).is_err()
                && standardize("1,2,3", None).is_err()
                && standardize("20 5", None).is_err()
        );
    }
}
