//! Outside programs, and the files in `deploy/` that they are given.

use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};

use serde_json::Value;
use tokio::net::TcpStream;

use super::{Folder, Output, until};

/// A server that ends with its test.
pub struct Program {
    pub address: SocketAddr,
    process: Child,
}

impl Program {
    pub async fn listening(mut command: Command, port: u16) -> Self {
        let process = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let mut program = Self { address: ([127, 0, 0, 1], port).into(), process };
        until(&format!("{command:?} listens"), async || {
            assert!(program.process.try_wait().unwrap().is_none(), "{command:?} has exited");
            TcpStream::connect(program.address).await.is_ok()
        })
        .await;
        program
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

pub fn repository(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

/// A shipped file with its addresses changed, and nothing else.
pub fn deploy_file(path: &str, changes: &[(&str, &str)]) -> String {
    let text = std::fs::read_to_string(repository(&format!("deploy/{path}"))).unwrap();
    changes.iter().fold(text, |text, (from, to)| {
        assert!(text.contains(from), "{path} has no {from}");
        text.replace(from, to)
    })
}

pub async fn tool(folder: &Folder, program: &str, arguments: &[&str]) -> Output {
    let mut command = folder.command(program);
    command.args(arguments);
    Output::of(command).await
}

/// Each document of a YAML text.
pub async fn yaml(text: &str) -> Vec<Value> {
    let script =
        "import json, yaml; print(json.dumps([it for it in yaml.safe_load_all(open('in')) if it]))";
    tool(Folder::new().write("in", text), "python3", &["-c", script])
        .await
        .json()
        .as_array()
        .unwrap()
        .clone()
}
