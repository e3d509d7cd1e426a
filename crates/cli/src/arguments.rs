//! The command line's grammar, built from the catalog of flags.

use clap::{Arg, ArgAction, ArgMatches, Command};

use crate::failure::Result;
use crate::input::scenario;
use crate::parameters::catalog::{self, Group, ModelFlags};
use crate::parameters::key;
use crate::parameters::{Kind, Parameters};

const UNITS: &str = "A TIME is seconds, or has a unit: 90, 2.5e5, 10us, 500ms, 3min, 70h, 2d. A SHARE is 0.01 or 1%.\n\
                     Exit status: 0 success, 1 the run failed, 2 bad input, 130 interrupted.";
const EXAMPLES: &str = "Examples:\n  straggler run pcs --channels 18 --report network.html\n  \
                        straggler calibrate pcs --vary channels --target-blocking 1%\n  \
                        straggler sweep pcs --vary channels=16..24 --csv blocking.csv\n  \
                        straggler run fabric --fat-tree 16 --routing spray --csv flows.csv\n  \
                        straggler run queueing --scenario clinic.toml --report clinic.html\n  \
                        straggler run phold --workers 2 --json";

pub const RUN: &[Group] =
    &[catalog::SETUP, catalog::REPLICATION, catalog::ENGINE, catalog::OUTPUT, catalog::RUN_OUTPUT];
const RESUME: &[Group] = &[
    catalog::RESUME,
    catalog::ENGINE,
    catalog::OUTPUT,
    catalog::RUN_OUTPUT,
    catalog::FABRIC_OUTPUT,
    catalog::QUEUEING_OUTPUT,
];
pub const CALIBRATE: &[Group] =
    &[catalog::CALIBRATE, catalog::SETUP, catalog::ENGINE, catalog::OUTPUT];
pub const SWEEP: &[Group] =
    &[catalog::SWEEP, catalog::SETUP, catalog::REPLICATION, catalog::ENGINE, catalog::OUTPUT];
pub const SCALE: &[Group] = &[catalog::SCALE, catalog::SETUP, catalog::ENGINE, catalog::OUTPUT];
pub const OLVT: &[Group] = &[catalog::OLVT, catalog::OUTPUT];

/// What `run` takes besides this model's flags.
pub fn of_run(model: &ModelFlags) -> Vec<Group> {
    let own = catalog::OWN_OUTPUTS.iter().filter(|it| it.0.name == model.name).map(|it| it.1);
    RUN.iter().copied().chain(own).collect()
}

/// Where two groups have a flag of one name, the first counts.
fn with_flags(command: Command, groups: &[Group]) -> Command {
    let mut names = std::collections::BTreeSet::new();
    let arguments = groups
        .iter()
        .flat_map(|group| group.flags.iter().map(|flag| (group.heading, flag)))
        .filter(|(_, flag)| names.insert(flag.name))
        .map(|(heading, flag)| {
            let default = if flag.default.is_empty() {
                String::new()
            } else {
                format!(" [default: {}]", flag.default)
            };
            let argument = Arg::new(flag.name)
                .long(flag.name)
                .help(format!("{}{default}", flag.help))
                .help_heading(heading);
            // Values are checked later, with the scenario's; a flag given twice has its last value.
            let argument = argument.value_name(flag.kind.placeholder()).action(ArgAction::Append);
            match flag.kind {
                Kind::Switch => argument.num_args(0).default_missing_value("true"),
                Kind::OptionalPath => argument.num_args(0..=1).default_missing_value("true"),
                Kind::Path | Kind::Repeated(_) => argument,
                _ => argument.allow_hyphen_values(true),
            }
        });
    command.args(arguments)
}

fn for_models(
    name: &'static str,
    about: &'static str,
    models: &[&'static ModelFlags],
    groups: &[Group],
    example: Option<&str>,
) -> Command {
    let model = |model: &&'static ModelFlags| {
        let example = format!(
            "Example:\n  straggler {name} {} {}\n\n{UNITS}",
            model.name,
            example.unwrap_or(model.example)
        );
        with_flags(
            Command::new(model.name).about(model.about).after_help(example),
            &[model.groups, groups].concat(),
        )
    };
    let command = Command::new(name)
        .about(about)
        .subcommands(models.iter().map(model))
        .after_help(format!("{EXAMPLES}\n\n{UNITS}"));
    command
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommand_value_name("MODEL")
        .subcommand_help_heading("Models")
}

/// It is no parameter, as a rank must join the job before it reads anything that could fail.
fn with_mpi(command: Command) -> Command {
    let help = "Join the ranks that mpirun or srun started. --workers and --memory-limit are then each rank's, and only rank 0 prints or writes";
    command.arg(
        Arg::new("mpi")
            .long("mpi")
            .action(ArgAction::Count)
            .help(help)
            .help_heading(catalog::ENGINE.heading),
    )
}

pub fn asks_for_mpi(arguments: &ArgMatches) -> bool {
    match arguments.subcommand() {
        Some((_, inner)) => asks_for_mpi(inner),
        None => matches!(arguments.try_get_one::<u8>("mpi"), Ok(Some(1..))),
    }
}

pub fn command() -> Command {
    let resume = Command::new("resume")
        .about("Continue a run from its checkpoint")
        .arg(Arg::new("file").value_name("CHECKPOINT").required(true).help("A file written by --checkpoint"))
        .after_help(format!("Example:\n  straggler resume run.checkpoint --end 100h --checkpoint run.checkpoint\n\n{UNITS}"));
    let olvt = Command::new("olvt")
        .about("The surface-growth model of how local virtual times spread under Time Warp")
        .after_help("Examples:\n  straggler olvt --p 0.1821 --q 0.24\n  straggler olvt --p 0.18 --q 0.05,0.1,0.15,0.2,0.3 --report olvt.html");
    let secrets = Command::new("keeping-secrets")
        .about("Malloy and Montroy's Table 1: the messages of nine striped networks");
    let olvt_pcs = Command::new("olvt")
        .about("PCS on 64 simulated workers, over a range of mobility, beside the OLVT model");
    let experiment =
        Command::new("experiment").about("Repeat a published experiment").subcommands([
            with_flags(secrets, &[catalog::KEEPING_SECRETS]),
            with_flags(olvt_pcs, &[catalog::OLVT_PCS]),
        ]);
    let on_workers: Vec<_> =
        catalog::MODELS.iter().copied().filter(|it| it.name != catalog::STRIPES.name).collect();
    Command::new("straggler")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Runs one discrete-event simulation on all the cores of a machine")
        .after_help(format!("{EXAMPLES}\n\n{UNITS}"))
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommands([
            catalog::OWN_OUTPUTS
                .iter()
                .fold(
                    for_models("run", "Run a model", catalog::MODELS, RUN, None),
                    |run, (model, own)| {
                        run.mut_subcommand(model.name, |it| with_flags(it, &[*own]))
                    },
                )
                .mut_subcommands(with_mpi),
            with_mpi(with_flags(resume, RESUME)),
            for_models(
                "calibrate",
                "Find the setting that just meets a blocking target",
                &[&catalog::PCS],
                CALIBRATE,
                Some("--vary channels --target-blocking 1%"),
            ),
            for_models(
                "sweep",
                "Run a model over several values of its flags",
                catalog::MODELS,
                SWEEP,
                Some("--vary seed=1,2,3 --csv runs.csv"),
            ),
            for_models(
                "scale",
                "Time a model on 1, 2, 4 and more workers of this machine",
                &on_workers,
                SCALE,
                Some("--report scaling.html"),
            ),
            with_flags(olvt, OLVT),
            experiment.subcommand_required(true).arg_required_else_help(true),
        ])
}

/// Overrides `parameters` with the flags on the command line.
pub fn apply(parameters: &mut Parameters, arguments: &ArgMatches) -> Result<()> {
    for flag in parameters.flags().collect::<Vec<_>>() {
        let Ok(Some(mut values)) = arguments.try_get_many::<String>(flag.name) else { continue };
        let text = match flag.kind {
            Kind::Repeated(_) | Kind::List(_) => values.cloned().collect::<Vec<_>>().join("\n"),
            _ => values.next_back().cloned().unwrap_or_default(),
        };
        parameters.set(flag.name, &text, format!("--{}", flag.name))?;
    }
    Ok(())
}

/// The defaults, overridden by the scenario file, overridden by the flags.
pub fn resolve(
    model: Option<&ModelFlags>,
    groups: &[Group],
    arguments: &ArgMatches,
) -> Result<Parameters> {
    let mut parameters =
        Parameters::defaults(&[model.map_or(&[][..], |model| model.groups), groups].concat());
    apply(&mut parameters, arguments)?;
    if let Some((model, path)) = model.zip(parameters.path(key::SCENARIO).map(ToOwned::to_owned)) {
        scenario::apply(&mut parameters, model.name, &path)?;
        apply(&mut parameters, arguments)?;
    }
    Ok(parameters)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_grammar_is_consistent() {
        super::command().debug_assert();
    }
}
