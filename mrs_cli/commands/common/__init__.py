"""What all programs share: errors and exit status, presets, input and output."""
