//! What a node tells systemd. Without it, nothing is sent.

use sd_notify::NotifyState;
use tagway_bus::Bus;

/// Says that the node is ready, and from then on that it lives: that its tasks get their turns, and the bus its lock.
pub(super) async fn report(bus: Bus) {
    // systemd acts on what it misses, and a node can do nothing about it.
    let tell = |state| drop(sd_notify::notify(&[state]));
    tell(NotifyState::Ready);
    while let Some(patience) = sd_notify::watchdog_enabled() {
        tokio::time::sleep(patience / 4).await;
        bus.publish([]);
        tell(NotifyState::Watchdog);
    }
}
