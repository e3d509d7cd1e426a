//! Times one run of one contestant, in a process of its own.

use std::io::Read;
use std::process::{Command, Stdio};
use std::time::Instant;

use serde_json::Value;

use crate::ablation;
use crate::baseline::Loop;
use crate::workloads::{Job, Setup};

const MAX_ABLATED_SECONDS: u32 = 10;

#[derive(Clone, Debug)]
pub enum Contestant {
    Baseline(Loop),
    /// `sequential`, `default`, or a number of workers.
    Straggler(String),
    /// The same, and a controller that is turned off.
    Without(String, String),
    /// A name and a shell command.
    Peer(String, String),
}

#[derive(Default)]
pub struct Measurement {
    pub events_per_second: f64,
    pub efficiency: Option<f64>,
    pub peak_bytes: Option<f64>,
    pub digest: Option<String>,
    pub state_digest: Option<String>,
}

impl Contestant {
    pub fn name(&self) -> String {
        match self {
            Self::Baseline(queue) => queue.name().into(),
            Self::Straggler(engine) if engine.parse::<usize>().is_ok() => {
                format!("workers {engine}")
            }
            Self::Without(engine, controller) => format!("{engine} - {controller}"),
            Self::Straggler(name) | Self::Peer(name, _) => name.clone(),
        }
    }

    /// `None` if it cannot run this job.
    pub fn command(&self, workload: &str, job: Job, scale: f64, is_check: bool) -> Option<Command> {
        let itself = |engine: &str| {
            let mut command = Command::new(std::env::current_exe().ok()?);
            command.args([workload, "--scale", &scale.to_string(), "--child", engine]);
            command.args(is_check.then_some("--check"));
            Some(command)
        };
        match self {
            Self::Baseline(queue) => job.plain_loop(*queue).and(itself(queue.name())),
            Self::Straggler(engine) => {
                let Some(line) = job.scaled(scale).command_line(Setup { engine, is_check }) else {
                    return itself(engine);
                };
                let mut command = Command::new(env!("CARGO_BIN_EXE_straggler"));
                command.args(line.split(' '));
                match engine.as_str() {
                    "default" => &mut command,
                    "sequential" => command.args(["--protocol", "sequential"]),
                    workers => command.args(["--workers", workers]),
                };
                Some(command)
            }
            Self::Without(engine, controller) => {
                let command =
                    Self::Straggler(engine.clone()).command(workload, job, scale, is_check)?;
                Some(ablation::without(controller, MAX_ABLATED_SECONDS, &command))
            }
            Self::Peer(_, line) => {
                let mut command = Command::new("sh");
                command
                    .args(["-c", &format!("exec {line} {}", job.scaled(scale).words()?.join(" "))]);
                Some(command)
            }
        }
    }
}

/// The time is that of the whole process, start-up included, for every contestant alike.
pub fn measure(command: &mut Command) -> Result<Measurement, String> {
    let started = Instant::now();
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .map_err(|error| format!("{command:?}: {error}"))?;
    let mut output = String::new();
    let read = child.stdout.take().map(|mut stdout| stdout.read_to_string(&mut output));
    let (succeeded, peak_bytes) = wait(child);
    let seconds = started.elapsed().as_secs_f64();

    if !succeeded && command.get_program() == "timeout" && seconds >= MAX_ABLATED_SECONDS.into() {
        return Ok(Measurement::default());
    }
    let json = output.find('{').and_then(|start| {
        serde_json::Deserializer::from_str(&output[start..]).into_iter::<Value>().next()?.ok()
    });
    let json = json
        .filter(|_| succeeded && matches!(read, Some(Ok(_))))
        .ok_or_else(|| format!("{command:?} failed, or printed no JSON"))?;
    let events = json["events"]
        .as_f64()
        .or(json["engine"]["committed_events"].as_f64())
        .ok_or_else(|| format!("{command:?} printed no count of events"))?;
    Ok(Measurement {
        events_per_second: events / seconds,
        efficiency: json["engine"]["executed_events"].as_f64().map(|executed| events / executed),
        peak_bytes,
        digest: json["digest"].as_str().map(str::to_owned),
        state_digest: json["state_digest"].as_str().map(str::to_owned),
    })
}

/// Whether the child succeeded, and its peak resident memory.
#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "the standard library does not pass on a child's resource usage")]
fn wait(child: std::process::Child) -> (bool, Option<f64>) {
    let mut status = 0;
    // SAFETY: `rusage` is plain integers, and both pointers are to live locals.
    let (waited, usage) = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (libc::wait4(child.id().cast_signed(), &raw mut status, 0, &raw mut usage), usage)
    };
    (waited > 0 && status == 0, Some(usage.ru_maxrss as f64 * 1024.0))
}

#[cfg(not(target_os = "linux"))]
fn wait(mut child: std::process::Child) -> (bool, Option<f64>) {
    (child.wait().is_ok_and(|status| status.success()), None)
}
