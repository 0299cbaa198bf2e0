//! The `tagway` binary from outside: its command line, its gRPC port, and the bytes on its lines.
#![allow(clippy::unwrap_used, reason = "a failed unwrap is a failed test")]

mod access;
mod alarms;
mod api;
mod can;
mod commands;
mod controllers;
mod demo;
mod device;
mod gateway;
mod hart;
mod history;
mod links;
mod lnet;
mod memory;
mod mikrol;
mod modbus_faults;
mod nodes;
mod pair;
mod reload;
mod serve;
