"""Bytes to Spectra, templates and results, and back. One module for each format."""
