//! Connections to other daemons.

use std::collections::HashMap;

use isobar_proto::{Address, RequestId, cause, endpoint};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tonic::{Status, service::interceptor::InterceptedService, transport::Channel};

use crate::security::{Interceptor, Security};

/// A connection to another daemon, whose calls carry the id of the request that they are made for.
pub type DaemonChannel = InterceptedService<Channel, Interceptor>;

/// Reach the daemon that advertises `to` by dialling `via`: a tunnel, a relay or a forwarded port.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Route {
    pub to: Address,
    pub via: Address,
}

/// One connection to each daemon, made when first needed and made again when it breaks.
pub struct Dialer {
    routes: Vec<Route>,
    security: Security,
    channels: Mutex<HashMap<Address, Channel>>,
}

impl Dialer {
    /// Addresses that daemons have left behind are shed by starting afresh at this many.
    const MAX_CHANNELS: usize = 4096;

    pub fn new(routes: Vec<Route>, security: Security) -> Self {
        Self { routes, security, channels: Mutex::default() }
    }

    pub fn connect(&self, address: &Address) -> Result<DaemonChannel, Status> {
        Ok(InterceptedService::new(self.channel(address)?, RequestId::attach))
    }

    fn channel(&self, address: &Address) -> Result<Channel, Status> {
        let mut channels = self.channels.lock();
        if let Some(channel) = channels.get(address) {
            return Ok(channel.clone());
        }
        if channels.len() >= Self::MAX_CHANNELS {
            channels.clear();
        }
        let via = self
            .routes
            .iter()
            .find(|route| route.to == *address)
            .map_or(address, |route| &route.via);
        let endpoint = endpoint(via, self.security.client_config())
            .map_err(|error| Status::internal(cause(&error)))?;
        Ok(channels.entry(address.clone()).or_insert(endpoint.connect_lazy()).clone())
    }
}
