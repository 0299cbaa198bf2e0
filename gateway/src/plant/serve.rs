//! `[serve.*]`.

use std::sync::Arc;

use ipnet::IpNet;
use tagway_bus::Kind;

use super::tags::each_tag;
use super::{Reader, loopback_address};
use crate::controller::Controller;
use crate::drivers::protocol::Layout;
use crate::drivers::{Conversion, Line, Point, Port, Role};
use crate::input::{Keys, Mistake, fingerprint};

fn network(text: &str) -> Result<IpNet, Mistake> {
    let parsed = text.trim().parse().or_else(|_| text.trim().parse::<std::net::IpAddr>().map(IpNet::from));
    parsed.map_err(|_| {
        Mistake::new(
            format!("{text:?} is not an IP address or a network"),
            "write one such as \"10.0.0.7\" or \"10.0.0.0/24\"",
        )
    })
}

impl Reader<'_> {
    pub(super) fn serves(
        &mut self,
        plant: &mut Keys<'_>,
        controllers: &[Controller],
    ) -> Vec<(Line, Arc<[Point]>)> {
        plant.named_tables("serve").filter_map(|(name, keys)| self.serve(name, keys, controllers)).collect()
    }

    fn serve(
        &mut self,
        name: &str,
        mut keys: Keys<'_>,
        controllers: &[Controller],
    ) -> Option<(Line, Arc<[Point]>)> {
        let mut draft = self.draft(name, Role::Serve, &mut keys)?;
        draft.layout.add_device(&mut keys, self.folder);
        let open = keys.get("write").unwrap_or_default();
        let variables = |name| self.served_variables(name, controllers, open, &mut *draft.layout);
        let mut points = keys.get_with("controller", variables).unwrap_or_default();
        if !keys.has("controller") {
            keys.require("tags", "{ \"meter1.voltage\" = { at = \"hr:0\", type = \"f32\" } }");
        }
        if let Some(table) = keys.table("tags") {
            each_tag(table, "", &mut |tag, mut keys| {
                points.extend(self.served_point(tag, open, &mut keys, &mut *draft.layout));
                true
            });
        }
        let allowed = keys.get_with("allow", |hosts: Vec<&str>| {
            hosts.into_iter().map(network).collect::<Result<Vec<_>, _>>()
        });
        keys.finish();
        let homes =
            Vec::from_iter(points.iter().map(|point| (point.id, point.writable, self.map.node_of(point.id))));
        draft.fingerprint = fingerprint((draft.fingerprint, homes, keys.problems().take_files()));
        let line = draft.finish()?;
        match (&line.settings.port, &allowed) {
            (Port::Tcp(_) | Port::Udp(_), Some(hosts)) if hosts.is_empty() => {
                keys.error("allow", "the list is empty", "name a host, or remove `allow` to admit all")
            }
            (Port::Tcp(address) | Port::Udp(address), None)
                if points.iter().any(|point| point.writable)
                    && loopback_address(address).is_err()
                    && !keys.has("allow") =>
            {
                keys.warning(
                    "port",
                    "anyone who can reach this port can write its tags",
                    "list its masters, as in allow = [\"10.0.0.7\"]",
                );
            }
            (Port::Tcp(_) | Port::Udp(_), _) | (_, None) => {}
            (_, Some(_)) => {
                keys.error("allow", "only a port on a network has clients to tell apart", "remove `allow`")
            }
        }
        Some((Line { allowed: allowed.unwrap_or_default().into(), ..line }, points.into()))
    }

    /// `open` is the port's own `write`, which opens those of its tags that can be written.
    fn served_point(
        &self,
        name: &str,
        open: bool,
        keys: &mut Keys<'_>,
        layout: &mut dyn Layout,
    ) -> Option<Point> {
        let id = self.tags.find(name, keys, "");
        let asked: Option<bool> = keys.get("write");
        let raw = layout.add_point(keys, asked == Some(true));
        let conversion = Conversion::read(keys, raw);
        keys.finish();
        let (id, conversion) = (id?, conversion?);
        let (tag, served) = (&self.tags.catalog()[id], conversion.raw_type().kind());
        if asked == Some(true) && !tag.writable {
            keys.error(
                "write",
                format!("{name} is read-only"),
                "give it `write = true` where it is defined, too",
            );
        } else if let Some(writer) = self.tags.catalog().reserved_for(id).filter(|_| asked == Some(true)) {
            keys.error("write", format!("{name} is an output of {writer}"), "an output has one owner");
        } else if (tag.kind == Kind::String) != (served == Kind::String)
            || served == Kind::Bool && tag.kind != Kind::Bool
        {
            keys.error(
                "type",
                format!("{name} is a {}, and cannot be served as a {served}", tag.kind),
                "change `at` or `type`",
            );
        } else if tag.kind == Kind::Double
            && served != Kind::Double
            && !keys.has("type")
            && !keys.has("scale")
        {
            let help =
                "give a `scale`, such as 0.1 or 1, or say type = \"f32\" where the protocol has floats";
            keys.error("type", format!("{name} has fractions, which a whole number would lose"), help);
        }
        Some(Point {
            id,
            conversion,
            writable: tag.writable && self.tags.catalog().reserved_for(id).is_none() && asked.unwrap_or(open),
        })
    }
}
