"""Speed, memory and accuracy targets. `make bench` runs them all."""
