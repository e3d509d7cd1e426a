//! The settings that `--vary` asks for.

use crate::failure::Result;
use crate::parameters::key;
use crate::parameters::outline::kind_at;
use crate::parameters::{Kind, Parameters, Value, is_path, normalize, unknown};

const MAX_RUNS: usize = 10_000;

/// The values of `FIRST..LAST[:STEP]`, both ends included, up to one more than the limit. The step defaults to
/// one of the first's unit. Any other item stands for itself.
fn expand(item: &str, kind: Option<Kind>) -> Result<Vec<String>, String> {
    let (
        Some((first, rest)),
        Some(kind @ (Kind::Count(..) | Kind::Time | Kind::Share | Kind::Load | Kind::Rate)),
    ) = (item.split_once(".."), kind)
    else {
        return Ok(vec![item.into()]);
    };
    let unit = &first.trim()
        [first.trim().trim_end_matches(|c: char| c.is_alphabetic() || "%/".contains(c)).len()..];
    let (rest, one) = (rest.trim_start_matches('='), format!("1{unit}"));
    // A time on the clock has two colons of its own.
    let colon = rest.match_indices(':').nth(if first.contains(':') { 2 } else { 0 });
    let (last, step) = colon.map_or((rest, one.as_str()), |(at, _)| (&rest[..at], &rest[at + 1..]));
    let of_step = if let Kind::Count(..) = kind { Kind::Count(0, u64::MAX) } else { kind };
    let values: Box<dyn Iterator<Item = String>> =
        match (kind.parse(first)?, kind.parse(last)?, of_step.parse(step)?) {
            (Value::Count(first), Value::Count(last), Value::Count(step @ 1..)) => {
                let nth =
                    move |n: u64| if first <= last { first + n * step } else { first - n * step };
                Box::new((0..=first.abs_diff(last) / step).map(move |n| nth(n).to_string()))
            }
            (Value::Number(first), Value::Number(last), Value::Number(step))
                if step > 0.0 && (first + last + step).is_finite() =>
            {
                let (steps, step) =
                    ((last - first).abs() / step + 1e-9, step.copysign(last - first));
                // Rounded, so that three tenths are 0.3.
                let nth = move |n: u64| {
                    Some(first + n as f64 * step).filter(|it| *it > 1e-9 * step.abs() || n == 0)
                };
                Box::new((0..=steps as u64).map(move |n| format!("{:.11e}", nth(n).unwrap_or(0.0))))
            }
            _ => {
                return Err(format!(
                    "{item:?} needs finite ends and a step of more than 0, as in 16..24:2"
                ));
            }
        };
    Ok(values.take(MAX_RUNS + 1).collect())
}

/// The flags to vary, and every combination of their values, the last flag changing fastest. Flags that
/// are joined by `+` change together.
pub fn combinations(base: &Parameters) -> Result<(Vec<String>, Vec<Parameters>)> {
    let Value::Texts(axes) = base.value(key::VARY) else {
        return Err(base.refuse(key::VARY, "say what to vary, as in --vary seed=1,2,3"));
    };
    let (mut names, mut runs) = (Vec::new(), vec![base.clone()]);
    let variable = || base.parameter_names().filter(|name| *name != "vary");
    for axis in axes {
        let Some((together, values)) = axis.split_once('=') else {
            return Err(
                base.refuse(key::VARY, format!("{axis:?} is not of the form NAME=V1,V2,..."))
            );
        };
        let first = names.len();
        for name in
            together.split('+').map(|it| if is_path(it) { it.trim().into() } else { normalize(it) })
        {
            if !(is_path(&name) && base.outline.is_some()) && variable().all(|known| known != name)
            {
                return Err(base.refuse(key::VARY, unknown("parameter", &name, variable())));
            } else if names.contains(&name) {
                return Err(base.refuse(key::VARY, format!("{name} is varied twice")));
            }
            names.push(name);
        }
        let names = &names[first..];
        let kind = base.flags().find(|flag| names == [flag.name]).map(|flag| flag.kind);
        let kind =
            kind.or_else(|| matches!(names, [name] if is_path(name)).then(|| kind_at(&names[0])));
        let (items, mut values) = (values.split(','), Vec::new());
        for item in items {
            values.extend(expand(item, kind).map_err(|reason| base.refuse(key::VARY, reason))?);
            if runs.len() * values.len() > MAX_RUNS {
                return Err(base
                    .refuse(key::VARY, format!("that is more than the limit of {MAX_RUNS} runs")));
            }
        }
        let with_value = |(run, value): (&Parameters, &str)| {
            let (mut run, parts) = (run.clone(), value.splitn(names.len(), '+'));
            if parts.clone().count() < names.len() {
                let reason = format!("{value:?} needs a value for each of {together}, joined by +");
                return Err(base.refuse(key::VARY, reason));
            }
            for (name, part) in names.iter().zip(parts) {
                run.set(name, part.trim(), format!("--vary {name}"))?;
            }
            Ok(run)
        };
        runs = runs
            .iter()
            .flat_map(|run| values.iter().map(move |value| (run, value.as_str())))
            .map(with_value)
            .collect::<Result<_>>()?;
    }
    Ok((names, runs))
}
