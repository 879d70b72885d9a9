mod agent_as_tool;
mod calls;
mod faults;
mod pinning;
mod rights;
