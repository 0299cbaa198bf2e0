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

    let generator = || tonic_prost_build::configure().codec_path("crate::codec::Slices");
    let node = PathBuf::from(env::var("OUT_DIR")?).join("node");
    fs::create_dir_all(&node)?;
    generator()
        .out_dir(node)
        .build_client(false)
        .extern_path(".tagway.v1", "crate::v1")
        .extern_path(".tagway.v1.SubscribeResponse", "crate::codec::Encoded")
        .compile_fds(compiler.file_descriptor_set())?;

    // After the descriptors, since reflection shows only the clients' service.
    compiler.open_files(["tagway/nodes/v1/nodes.proto", "etcd/kv.proto"])?;
    generator().boxed(".tagway.nodes.v1.Answer.finding").compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}
