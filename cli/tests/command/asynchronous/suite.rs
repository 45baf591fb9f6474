//! Each module is named for what its tests must give. A line that ends in an arrow must be named.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, Notify, mpsc};
use tokio::time::{sleep, timeout};

mod service;

/// Returns how many tasks have made the entry.
async fn fill(is_one_step: bool) -> u32 {
    let map = Arc::new(Mutex::new(HashMap::new()));
    let tasks = [0, 1].map(|id| {
        let map = map.clone();
        tokio::spawn(async move {
            let mut guard = map.lock().await;
            let is_new = !guard.contains_key("key");
            if !is_one_step {
                drop(guard);
                guard = map.lock().await;
            }
            guard.extend(is_new.then_some(("key", id)));
            u32::from(is_new)
        })
    });
    let [first, second] = tasks;
    first.await.unwrap() + second.await.unwrap()
}

mod sound {
    use super::*;

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    async fn an_entry_is_made_once() {
        assert_eq!(fill(true).await, 1);
    }

    #[tokio::test]
    async fn a_time_out_ends_a_long_sleep() {
        assert!(timeout(Duration::from_millis(20), sleep(Duration::from_secs(3600))).await.is_err());
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    async fn the_service_answers() {
        service::serve(service::Fault::None).await;
    }
}

mod witness {
    use super::*;

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    async fn an_entry_is_checked_and_then_made() {
        assert_eq!(fill(false).await, 1);
    }

    #[tokio::test]
    async fn tasks_are_taken_to_run_in_the_order_of_their_spawns() {
        let (sender, mut receiver) = mpsc::unbounded_channel();
        for (id, sender) in [sender.clone(), sender].into_iter().enumerate() {
            tokio::spawn(async move { sender.send(id) });
        }
        assert_eq!(receiver.recv().await, Some(0));
    }

    #[tokio::test]
    async fn one_branch_is_taken_to_win() {
        let mut wins = 0;
        for _ in 0..4 {
            wins += tokio::select! { () = async {} => 1, () = async {} => 0 };
        }
        assert_ne!(wins, 4);
    }
}

mod race {
    use super::*;

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    async fn the_service_counts_with_no_lock() {
        service::serve(service::Fault::Race).await;
    }
}

mod deadlock {
    use super::*;

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    async fn the_service_takes_its_locks_in_two_orders() {
        service::serve(service::Fault::Deadlock).await;
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    async fn a_wake_up_is_awaited_too_late() {
        let shared = Arc::new((std::sync::Mutex::new(false), Notify::new()));
        let other = shared.clone();
        let waiter = tokio::spawn(async move {
            while !*other.0.lock().unwrap() {
                other.1.notified().await; // <-
            }
        });
        tokio::spawn(async move { (*shared.0.lock().unwrap() = true, shared.1.notify_waiters()) });
        waiter.await.unwrap();
    }

    #[tokio::test]
    async fn reloads() {
        let state = Arc::new((Mutex::new(0), Mutex::new(0)));
        let other = state.clone();
        let status = tokio::spawn(async move { *other.0.lock().await + *other.1.lock().await }); // <-
        let reload = tokio::spawn(async move { *state.1.lock().await + *state.0.lock().await }); // <-
        assert_eq!(status.await.unwrap(), reload.await.unwrap());
    }
}
