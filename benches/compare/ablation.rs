//! Turns the engine's controllers off, one at a time, to find what each is worth.

use std::process::Command;

/// The controllers that `wanted` names, where `all` names every one.
#[cfg(feature = "_bench")]
pub fn controllers(wanted: &[String]) -> Result<Vec<String>, String> {
    let all = straggler_engine::bench_rig::Controller::ALL.map(|it| format!("{it:?}"));
    match wanted.iter().find(|name| !all.contains(name)) {
        None => Ok(wanted.to_vec()),
        Some(name) if name == "all" => Ok(all.to_vec()),
        Some(name) => Err(format!("{name} is none of these controllers: {}", all.join(", "))),
    }
}

#[cfg(not(feature = "_bench"))]
pub fn controllers(wanted: &[String]) -> Result<Vec<String>, String> {
    let refusal = "only a build with `--features _bench` can turn a controller off";
    if wanted.is_empty() { Ok(Vec::new()) } else { Err(refusal.into()) }
}

/// The same command without this controller. Some guard against runs that never end, so it fails after this many seconds.
pub fn without(controller: &str, seconds: u32, command: &Command) -> Command {
    let mut limited = Command::new("timeout");
    limited
        .args(["--signal=KILL", &seconds.to_string()])
        .arg(command.get_program())
        .args(command.get_args());
    limited.env("STRAGGLER_WITHOUT", controller);
    limited
}
