mod catalog;
mod confirmation;
mod json_rpc;
mod reference;
mod results;
