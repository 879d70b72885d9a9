mod minting;
mod policies;
mod rights_model;
mod team;
mod usage;
mod workloads;
mod workspaces;
