//! What one caller can make the server hold, keep or wait for. `tools/limits` tests these at full scale, and measures
//! the memory.

mod agent_versions;
mod audit_growth;
mod bodies;
mod job_sharing;
mod json_values;
mod many_keys;
mod replies;
