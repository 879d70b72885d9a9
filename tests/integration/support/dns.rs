//! A DNS server on loopback with at most one TXT record.

use std::sync::Arc;

use hickory_resolver::proto::op::Message;
use hickory_resolver::proto::rr::rdata::TXT;
use hickory_resolver::proto::rr::{RData, Record};
use parking_lot::Mutex;
use tokio::net::UdpSocket;

/// The record's name and value.
pub type Zone = Arc<Mutex<Option<(String, String)>>>;

/// Starts the server and returns its socket address.
pub async fn server(zone: Zone) -> String {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = socket.local_addr().unwrap().to_string();
    tokio::spawn(async move {
        let mut buffer = [0; 2048];
        while let Ok((length, peer)) = socket.recv_from(&mut buffer).await {
            let mut message = Message::from_vec(&buffer[..length]).unwrap().into_response();
            let queried_name = message.queries[0].name().clone();
            if let Some((_, value)) = zone
                .lock()
                .as_ref()
                .filter(|(name, _)| queried_name.to_ascii().eq_ignore_ascii_case(&format!("{name}.")))
            {
                message.add_answer(Record::from_rdata(
                    queried_name,
                    0,
                    RData::TXT(TXT::try_new(value.as_bytes().chunks(255)).unwrap()),
                ));
            }
            socket.send_to(&message.to_vec().unwrap(), peer).await.unwrap();
        }
    });
    address
}
