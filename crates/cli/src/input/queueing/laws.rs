//! Distributions, as a scenario writes them.

use straggler_engine::Error;
use straggler_models::queueing::multiclass::Distribution;

use super::fields::Field;
use super::samples;
use crate::failure::{Failure, Result};
use crate::input::words;
use crate::parameters::Kind;

#[derive(Clone, Copy)]
enum Family {
    Exponential,
    Constant,
    Erlang,
    Uniform,
    Triangular,
    Measured,
    ByMoments(fn(f64, f64) -> Result<Distribution, Error>),
}

const FAMILIES: [(&str, Family); 13] = [
    ("exponential", Family::Exponential),
    ("constant", Family::Constant),
    ("deterministic", Family::Constant),
    ("lognormal", Family::ByMoments(Distribution::lognormal)),
    ("gamma", Family::ByMoments(Distribution::gamma)),
    ("erlang", Family::Erlang),
    ("normal", Family::ByMoments(Distribution::normal)),
    ("weibull", Family::ByMoments(Distribution::weibull)),
    ("pareto", Family::ByMoments(Distribution::pareto)),
    ("hyperexponential", Family::ByMoments(Distribution::hyperexponential)),
    ("uniform", Family::Uniform),
    ("triangular", Family::Triangular),
    ("measured", Family::Measured),
];

fn checked(field: &Field, made: Result<Distribution, Error>) -> Result<Distribution> {
    made.map_err(|error| field.refuse(error))
}

/// A bare time is the mean of an exponential law.
pub fn time(field: &Field, warnings: &mut Vec<String>) -> Result<Distribution> {
    if !field.is_table() {
        return field.time().map(Distribution::exponential);
    }
    let has = |key| field.get(key).is_some();
    let family =
        match field.read("law", |law| law.word(&FAMILIES))? {
            Some(family) => family,
            None if has("file") || has("values") => Family::Measured,
            None if field.item.entries().len() == 1 && has("mean") => Family::Exponential,
            None => return Err(field.refuse(
                "law is missing, as in { law = \"lognormal\", mean = \"12min\", sd = \"6min\" }",
            )),
        };
    let keys: &[&str] = match family {
        Family::Exponential => &["mean"],
        Family::Constant if has("value") => &["value"],
        Family::Constant => &["mean"],
        Family::Erlang if !has("sd") => &["mean", "phases"],
        Family::Uniform if !has("sd") => &["min", "max"],
        Family::Triangular => &["min", "mode", "max"],
        Family::Measured if has("values") => &["values"],
        Family::Measured => &["file", "column", "unit"],
        _ => &["mean", "sd"],
    };
    // A law that is given by its values may have a mean as well, to which they are scaled.
    let mean = (!keys.contains(&"mean") && !keys.contains(&"value")).then_some("mean");
    field.check_keys(&[&["law"], keys, mean.as_slice()].concat())?;
    let scaled = |mut values: Vec<f64>| {
        let own = values.iter().sum::<f64>() / values.len() as f64;
        if let Some(mean) = field.read("mean", Field::time)? {
            values.iter_mut().for_each(|value| *value *= mean / own);
        }
        Ok::<_, Failure>(values)
    };
    let time = |key| field.require(key)?.time();
    let made = match (family, keys[keys.len() - 1]) {
        (Family::Exponential, _) => Ok(Distribution::exponential(time("mean")?)),
        (Family::Constant, key) => Ok(Distribution::constant(time(key)?)),
        (Family::Erlang, "phases") => {
            let phases = field.require("phases")?.quantity(Kind::Count(1, 10_000))?;
            Distribution::gamma(time("mean")?, time("mean")? / phases.sqrt())
        }
        (Family::Erlang, _) => Distribution::gamma(time("mean")?, time("sd")?),
        (Family::Uniform, "max") => {
            let ends = scaled(vec![time("min")?, time("max")?])?;
            Distribution::uniform(ends[0], ends[1])
        }
        (Family::Uniform, _) => {
            let (mean, reach) = (time("mean")?, time("sd")? * 3f64.sqrt());
            let too_wide =
                |_| Error::invalid("sd", "must be up to 0.577 times the mean for this law");
            Distribution::uniform(mean - reach, mean + reach).map_err(too_wide)
        }
        (Family::Triangular, _) => {
            let points = scaled(vec![time("min")?, time("mode")?, time("max")?])?;
            Distribution::triangular(points[0], points[1], points[2])
        }
        (Family::Measured, key) => {
            let values = match key {
                "values" => {
                    field.require(key)?.items().iter().map(Field::time).collect::<Result<_>>()?
                }
                _ => samples::measured(field, warnings)?,
            };
            Distribution::listed(scaled(values)?.into_iter().map(|value| (value, 1.0)))
        }
        (Family::ByMoments(make), _) => make(time("mean")?, time("sd")?),
    };
    checked(field, made)
}

/// A whole number, a table of sizes and their weights, or a geometric law.
pub fn batch(field: &Field) -> Result<Distribution> {
    if !field.is_table() {
        return field.count().map(|size| Distribution::constant(size.into()));
    } else if field.read("law", |law| law.word(&[("geometric", ())]))?.is_some() {
        field.check_keys(&["law", "mean"])?;
        return checked(field, Distribution::geometric(field.require("mean")?.number()?));
    }
    let entry = |(size, share): (&str, Field)| {
        let size =
            words::count("size", size, 0, u32::MAX.into()).map_err(|why| field.refuse(why))?;
        Ok((size as f64, share.share()?))
    };
    let sizes: Vec<_> = field.entries("")?.into_iter().map(entry).collect::<Result<_>>()?;
    let sum: f64 = sizes.iter().map(|it| it.1).sum();
    if (sum - 1.0).abs() > 0.011 {
        return Err(field.refuse(format!("the shares sum to {sum:.3}, and not to 1")));
    }
    checked(field, Distribution::listed(sizes))
}
