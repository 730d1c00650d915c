"""In vivo MR spectroscopy, from a scanner's file to metabolite concentrations."""

__version__ = "0.2.0"
