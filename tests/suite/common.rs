//! Runs the real binary in a scratch folder, on files that the tests make.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use npyz::WriterBuilder;
use serde_json::Value;

/// Flags for a run that is over at once, where the posterior does not matter.
pub const QUICK: &str = "--backend cpu --chains 4 --shifts 1 --burn-in 20 --samples 16";
pub const BINARY: &str = env!("CARGO_BIN_EXE_hld-gpu");
pub const HEIGHT: usize = 12;
pub const WIDTH: usize = 16;

/// The 8-bit pixel at `index` of the image that [`Scratch::new`] saves as `a.png`.
pub fn grey(index: usize) -> u8 {
    (10 + index / WIDTH * 7 + index % WIDTH * 5) as u8
}

/// The working folder of one test.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    /// A folder that holds `a.png`.
    pub fn new() -> Self {
        let scratch = Self(tempfile::tempdir().unwrap());
        scratch.png("a.png", grey);
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.path(name).exists()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn png(&self, name: &str, pixel: impl Fn(usize) -> u8) {
        let image = image::GrayImage::from_raw(WIDTH as u32, HEIGHT as u32, (0..HEIGHT * WIDTH).map(pixel).collect());
        let mut bytes = std::io::Cursor::new(Vec::new());
        image.unwrap().write_to(&mut bytes, image::ImageFormat::Png).unwrap();
        self.write(name, bytes.into_inner());
    }

    pub fn write_npy(&self, name: &str, shape: &[u64], values: impl IntoIterator<Item = f32>) {
        let mut bytes = Vec::new();
        let mut writer = npyz::WriteOptions::new().default_dtype().shape(shape).writer(&mut bytes).begin_nd().unwrap();
        writer.extend(values).unwrap();
        writer.finish().unwrap();
        self.write(name, bytes);
    }

    /// The shape and the values of a float32 `.npy`.
    pub fn npy(&self, name: &str) -> (Vec<u64>, Vec<f32>) {
        let bytes = self.read(name);
        let file = npyz::NpyFile::new(&bytes[..]).unwrap();
        (file.shape().to_vec(), file.into_vec().unwrap())
    }

    pub fn summary(&self, folder: &str) -> Value {
        serde_json::from_slice(&self.read(&format!("{folder}/summary.json"))).unwrap()
    }

    /// One column of a table whose cells hold no comma.
    pub fn column<T: std::str::FromStr<Err: std::fmt::Debug>>(&self, table: &str, name: &str) -> Vec<T> {
        let text = String::from_utf8(self.read(table)).unwrap();
        let at = text.lines().next().unwrap().split(',').position(|own| own == name).unwrap();
        text.lines().skip(1).map(|row| row.split(',').nth(at).unwrap().parse().unwrap()).collect()
    }

    /// The sorted names in a folder, hidden ones included.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let name = |entry: std::io::Result<fs::DirEntry>| entry.unwrap().file_name().to_string_lossy().into_owned();
        let mut names: Vec<String> = fs::read_dir(self.path(folder)).unwrap().map(name).collect();
        names.sort();
        names
    }

    /// A hash of each file in a folder whose name ends in `ending`.
    pub fn hashes(&self, folder: &str, ending: &str) -> BTreeMap<String, blake3::Hash> {
        let hash = |name: String| (name.clone(), blake3::hash(&self.read(&format!("{folder}/{name}"))));
        let hashes: BTreeMap<_, _> = self.list(folder).into_iter().filter(|n| n.ends_with(ending)).map(hash).collect();
        assert!(!hashes.is_empty(), "{folder} has no file that ends in {ending:?}");
        hashes
    }

    /// The binary with the space-separated `words` as its arguments.
    pub fn command(&self, words: &str) -> Command {
        let mut command = self.program(BINARY);
        command.args(words.split_whitespace());
        command
    }

    /// Runs a line of bash in which `hld-gpu` is the binary under test.
    #[cfg(unix)]
    pub fn bash(&self, line: &str) -> Finished {
        let script = format!("hld-gpu() {{ \"$0\" \"$@\"; }}; {line}");
        self.program("bash").args(["-c", &script, BINARY]).output().unwrap().into()
    }

    fn program(&self, name: &str) -> Command {
        let mut command = Command::new(name);
        command.current_dir(self.0.path()).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, words: &str) -> Finished {
        self.command(words).output().unwrap().into()
    }

    /// Runs a sampling command with [`QUICK`], which `words` may override.
    pub fn quick(&self, words: &str) -> Finished {
        let (command, rest) = words.split_once(' ').unwrap();
        self.run(&format!("{command} {QUICK} {rest}"))
    }
}

#[derive(Debug)]
#[must_use]
pub struct Finished {
    /// `None` after a fatal signal.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Finished {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Finished {
    #[track_caller]
    pub fn succeeds(&self) -> &Self {
        self.exits(0)
    }

    #[track_caller]
    pub fn exits(&self, status: i32) -> &Self {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn says(&self, words: &str) -> &Self {
        assert!(self.stderr.contains(words), "{words:?} is not in: {}", self.stderr);
        self
    }

    /// Checks that the run printed nothing but one line of error, with `cause` in it.
    #[track_caller]
    pub fn refuses(&self, status: i32, cause: &str) {
        self.exits(status).says(cause);
        assert!(self.stderr.starts_with("error: ") && self.stderr.lines().count() == 1, "{}", self.stderr);
        assert_eq!(self.stdout, "");
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}
