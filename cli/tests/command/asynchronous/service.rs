//! An axum service on loopback that calls rayon, and its clients.

use std::cell::UnsafeCell;
use std::collections::HashMap;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, State};
use axum::routing::get;
use rayon::prelude::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, RwLock};

#[derive(Clone, Copy, PartialEq)]
pub enum Fault {
    None,
    Race,
    Deadlock,
}

struct Service {
    fault: Fault,
    sums: RwLock<HashMap<u64, u64>>,
    log: Mutex<Vec<u64>>,
    hits: UnsafeCell<u64>,
}

unsafe impl Sync for Service {}

async fn sum(State(service): State<Arc<Service>>, Path(end): Path<u64>) -> String {
    if service.fault == Fault::Race {
        unsafe { *service.hits.get() += 1 }; // <-
    }
    let sum = tokio::task::spawn_blocking(move || (0..end).into_par_iter().sum()).await.unwrap();
    let mut sums = service.sums.write().await;
    service.log.lock().await.push(end); // <-
    sums.entry(end).or_insert(sum).to_string()
}

async fn status(State(service): State<Arc<Service>>) -> String {
    let log = if service.fault == Fault::Deadlock { Some(service.log.lock().await) } else { None };
    let sums = service.sums.read().await; // <-
    format!("{} of {:?}", sums.len(), log.map(|it| it.len()))
}

pub async fn serve(fault: Fault) {
    let service = Service { fault, sums: RwLock::default(), log: Mutex::default(), hits: 0.into() };
    let routes = Router::new().route("/sum/{end}", get(sum)).route("/status", get(status));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, routes.with_state(Arc::new(service))).into_future());
    let clients = [("/sum/10", "45"), ("/sum/100", "4950"), ("/status", "")].map(|(path, end)| {
        tokio::spawn(async move {
            let (mut stream, mut answer) = (TcpStream::connect(address).await.unwrap(), String::new());
            stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).await.unwrap();
            stream.read_to_string(&mut answer).await.unwrap();
            assert!(answer.contains(" 200 ") && answer.ends_with(end), "{answer}");
        })
    });
    for client in clients {
        client.await.unwrap();
    }
}
