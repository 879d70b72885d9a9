mod commands;
mod import;
mod maintenance;
mod start;
