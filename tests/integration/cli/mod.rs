mod care;
mod commands;
mod import;
mod start;
