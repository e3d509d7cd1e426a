//! Runs the command in a scratch folder.

use std::path::PathBuf;
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use serde_json::Value;

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `line` is split at spaces, and `@/` in it stands for the project's folder.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_straggler"));
        command.args(
            line.split_whitespace()
                .map(|word| word.replace("@/", concat!(env!("CARGO_MANIFEST_DIR"), "/"))),
        );
        command.current_dir(self.0.path());
        command
    }

    pub fn output(&self, line: &str) -> Output {
        self.command(line).output().unwrap()
    }

    /// Runs a shell script, in which `$S` is the command.
    pub fn shell(&self, script: &str) -> Output {
        let mut shell = Command::new("sh");
        shell.args(["-c", script]).env("S", env!("CARGO_BIN_EXE_straggler"));
        shell.current_dir(self.0.path()).output().unwrap()
    }

    /// One column of a CSV file that has no quotes.
    pub fn column(&self, file: &str, name: &str) -> Vec<String> {
        let csv = self.read(file);
        let at = csv.lines().next().unwrap().split(',').position(|it| it == name).expect(name);
        csv.lines().skip(1).map(|row| row.split(',').nth(at).unwrap().to_owned()).collect()
    }

    pub fn numbers(&self, file: &str, name: &str) -> Vec<f64> {
        self.column(file, name).iter().map(|field| field.parse().unwrap()).collect()
    }

    /// The standard output of a command that must succeed.
    pub fn text(&self, line: &str) -> String {
        let output = self.output(line);
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.text(&format!("{line} --json"))).unwrap()
    }

    /// Checks that a command exits with `status`, prints no result, and says `message`.
    pub fn assert_fails(&self, line: &str, status: i32, message: &str) {
        let output = self.output(line);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(status) && said.contains(message),
            "{line}: {:?} {said}",
            output.status
        );
        assert!(output.stdout.is_empty(), "{line}");
    }
}

pub fn json(line: &str) -> Value {
    Folder::new().json(line)
}

/// The parts of a run's JSON that no engine setting may change.
pub fn answer(run: &Value) -> [&Value; 3] {
    assert!(run["digest"].is_string() && run["results"].is_object());
    [&run["digest"], &run["results"], &run["intervals"]]
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// Whether a `[low, high]` interval holds the value.
pub fn covers(bounds: &Value, value: f64) -> bool {
    (number(&bounds[0])..=number(&bounds[1])).contains(&value)
}

pub fn erlang_b(erlangs: f64, channels: u32) -> f64 {
    (1..=channels).fold(1.0, |b, n| erlangs * b / (f64::from(n) + erlangs * b))
}

/// Runs a shell script in which `PID` stands for the child.
#[cfg(unix)]
pub fn signal(child: &std::process::Child, script: &str) {
    let script = script.replace("PID", &child.id().to_string());
    assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
}

pub fn wait_until(is_so: impl Fn() -> bool) {
    let started = Instant::now();
    while !is_so() {
        assert!(started.elapsed() < Duration::from_secs(120), "it never happened");
        std::thread::sleep(Duration::from_millis(1));
    }
}
