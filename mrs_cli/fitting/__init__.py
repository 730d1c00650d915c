"""Links, model, solver, starting values and uncertainty."""
