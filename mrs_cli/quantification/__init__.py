"""From fitted amplitudes to ratios and concentrations."""
