"""Whole studies with Make and Slurm."""
