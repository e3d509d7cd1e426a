//! The subcommands.

mod calibrate;
mod experiment;
mod olvt;
mod run;
mod scale;
mod sweep;

use clap::ArgMatches;

use crate::failure::Result;
use crate::parameters::Parameters;
use crate::parameters::catalog::{self, Group, ModelFlags};
use crate::{arguments, output_file};

pub fn dispatch(matches: &ArgMatches) -> Result<()> {
    let (command, matches) = matches.subcommand().expect("the grammar requires a command");
    let (subject, matches) = matches.subcommand().unwrap_or(("", matches));
    let model = find_model(subject);
    let resolve = |groups: &[Group]| -> Result<Parameters> {
        let parameters = arguments::resolve(model, groups, matches)?;
        output_file::check_all(&parameters, None)?;
        Ok(parameters)
    };
    match (command, model) {
        ("run", Some(model)) => run::run(model.name, resolve(&arguments::of_run(model))?),
        ("sweep", Some(model)) => sweep::sweep(model.name, &resolve(arguments::SWEEP)?),
        ("scale", Some(model)) => scale::scale(model.name, &resolve(arguments::SCALE)?),
        ("calibrate", _) => calibrate::calibrate(&resolve(arguments::CALIBRATE)?),
        ("resume", _) => run::resume(matches),
        ("olvt", _) => olvt::olvt(&resolve(arguments::OLVT)?),
        _ if subject == "olvt" => experiment::olvt(&resolve(&[catalog::OLVT_PCS])?),
        _ => experiment::keeping_secrets(&resolve(&[catalog::KEEPING_SECRETS])?),
    }
}

fn find_model(name: &str) -> Option<&'static ModelFlags> {
    catalog::MODELS.iter().copied().find(|model| model.name == name)
}
