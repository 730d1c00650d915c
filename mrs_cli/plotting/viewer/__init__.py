"""The offline HTML viewer. Its scripts and styles are in plotting/assets/."""
