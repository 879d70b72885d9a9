mod catalog;
mod confirmation;
mod direct_reads;
mod json_rpc;
mod reference;
mod results;
