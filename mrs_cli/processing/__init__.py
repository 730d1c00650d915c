"""Pure functions from Spectra to Spectra."""
