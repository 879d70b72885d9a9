"""The real-model suite: an agent that runs on real weights, served by llama.cpp."""
