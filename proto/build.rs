//! Compiles the `.proto` files with protox, so that building needs no `protoc`.

use std::path::PathBuf;
use std::{env, error, fs};

fn main() -> Result<(), Box<dyn error::Error>> {
    println!("cargo::rerun-if-changed=tagway");
    println!("cargo::rerun-if-changed=etcd");
    let mut compiler = protox::Compiler::new(["."])?;
    compiler.include_imports(true).include_source_info(true).open_file("tagway/v1/tag_bus.proto")?;
    let descriptors = PathBuf::from(env::var("OUT_DIR")?).join("descriptors.bin");
    fs::write(descriptors, compiler.encode_file_descriptor_set())?;
    // Reflection shows only the clients' service.
    compiler.open_files(["tagway/nodes/v1/nodes.proto", "etcd/kv.proto"])?;
    tonic_prost_build::configure()
        .boxed(".tagway.nodes.v1.Answer.finding")
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}
