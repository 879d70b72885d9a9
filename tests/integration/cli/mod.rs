mod commands;
mod import;
mod start;
