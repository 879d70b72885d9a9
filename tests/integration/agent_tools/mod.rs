mod agent_as_tool;
mod broken_stream;
mod calls;
mod faults;
mod pinning;
mod repeats;
mod rights;
