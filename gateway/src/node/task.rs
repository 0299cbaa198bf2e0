//! Work that is told to stop and waited for. If any ends untold, so does the node: its tags would otherwise
//! stand still and look good.

use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

/// Dropping it aborts the work.
pub(super) struct Task<T = ()> {
    stop: CancellationToken,
    handle: JoinHandle<T>,
}

/// Clones share it.
#[derive(Clone, Default)]
pub(super) struct Supervisor(CancellationToken);

impl Supervisor {
    pub(super) fn spawn<F>(&self, run: impl FnOnce(CancellationToken) -> F) -> Task<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        /// A panic drops it too.
        struct Watch {
            stop: CancellationToken,
            supervisor: Supervisor,
        }
        impl Drop for Watch {
            fn drop(&mut self) {
                if !self.stop.is_cancelled() {
                    self.supervisor.0.cancel();
                }
            }
        }
        let stop = CancellationToken::new();
        let watch = Watch { stop: stop.clone(), supervisor: self.clone() };
        let work = run(stop.clone());
        let handle = tokio::spawn(async move {
            let _watch = watch;
            work.await
        });
        Task { stop, handle }
    }

    /// For work that may be dropped at any moment.
    pub(super) fn spawn_endless(&self, work: impl Future<Output = ()> + Send + 'static) -> Task {
        self.spawn(async |stop| _ = stop.run_until_cancelled(work).await)
    }

    pub(super) async fn failed(&self) {
        self.0.cancelled().await;
    }
}

impl<T> Task<T> {
    /// `None` if it has panicked.
    pub(super) async fn finish(mut self) -> Option<T> {
        self.stop.cancel();
        (&mut self.handle).await.ok()
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        self.stop.cancel();
        self.handle.abort();
    }
}
