"""Spin systems, pulses and sequences."""
