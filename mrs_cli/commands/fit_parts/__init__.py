"""The parts of mrs-fit: the call form of ultra_fitman, the two fitters, and batches."""
