"""The parts of a figure. Each module draws one kind, and decides nothing about what is shown."""
