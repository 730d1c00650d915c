"""Which picture suits the input of mrs-plot, and which panels make it."""
