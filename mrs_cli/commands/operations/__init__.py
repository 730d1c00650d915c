"""The operations of mrs-proc. Each takes Spectra and its options, and returns Spectra."""
