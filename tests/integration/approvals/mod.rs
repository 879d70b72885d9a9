mod keys;
mod runs;
